package gateway

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/bundleseal/bpsec/internal/store"
)

// No label takes its value from a bundle, so no peer can add a series.
type metrics struct {
	registry *prometheus.Registry
	bundles  *prometheus.CounterVec
	reloads  *prometheus.CounterVec
	up       *prometheus.GaugeVec
}

func newMetrics(s store.Store) *metrics {
	m := &metrics{
		registry: prometheus.NewRegistry(),
		bundles: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "bpsec_bundles_total", Help: "Bundles, by link, deciding rule and outcome.",
		}, []string{"link", "rule", "outcome"}),
		reloads: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "bpsec_reloads_total", Help: "Reloads of keys and policy, by outcome.",
		}, []string{"outcome"}),
		up: prometheus.NewGaugeVec(prometheus.GaugeOpts{
			Name: "bpsec_link_up", Help: "Whether a link has a session to send on.",
		}, []string{"link"}),
	}
	m.registry.MustRegister(m.bundles, m.reloads, m.up, queueCollector{s},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

func (m *metrics) count(link, rule, outcome string, n int) {
	m.bundles.WithLabelValues(link, rule, outcome).Add(float64(n))
}

func (m *metrics) reloaded(err error) {
	outcome := "done"
	if err != nil {
		outcome = "failed"
	}
	m.reloads.WithLabelValues(outcome).Inc()
}

func (m *metrics) linkUp(link string, up bool) {
	value := 0.0
	if up {
		value = 1
	}
	m.up.WithLabelValues(link).Set(value)
}

type queueCollector struct{ store store.Store }

var (
	queuedBundles = prometheus.NewDesc("bpsec_queue_bundles", "Bundles in a queue.", []string{"queue"}, nil)
	queuedBytes   = prometheus.NewDesc("bpsec_queue_bytes", "Bytes in a queue.", []string{"queue"}, nil)
)

func (queueCollector) Describe(out chan<- *prometheus.Desc) {
	out <- queuedBundles
	out <- queuedBytes
}

func (c queueCollector) Collect(out chan<- prometheus.Metric) {
	for queue, size := range c.store.Sizes() {
		out <- prometheus.MustNewConstMetric(queuedBundles, prometheus.GaugeValue, float64(size.Bundles), queue)
		out <- prometheus.MustNewConstMetric(queuedBytes, prometheus.GaugeValue, float64(size.Bytes), queue)
	}
}
