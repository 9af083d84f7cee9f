package gateway

import (
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// serveAdmin serves the admin pages, if there is an address for them. They
// change nothing and show no payload.
func (g *Gateway) serveAdmin() (stop func()) {
	if g.admin == nil {
		return func() {}
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(g.metrics.registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if why := g.unready(); why != "" {
			http.Error(w, why, http.StatusServiceUnavailable)
		} else {
			_, _ = io.WriteString(w, "ok\n")
		}
	})
	mux.HandleFunc("GET /queue", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/jsonl")
		lines := json.NewEncoder(w)
		if err := list(g.store, func(q Queued) error { return lines.Encode(q) }); err != nil {
			panic(http.ErrAbortHandler) // so that the client does not take a part for the whole
		}
	})
	server := &http.Server{
		Handler: mux, ReadHeaderTimeout: 10 * time.Second, WriteTimeout: 5 * time.Minute, IdleTimeout: time.Minute,
		ErrorLog: slog.NewLogLogger(g.log.Handler(), slog.LevelWarn),
	}
	g.log.Info("listening", "admin", g.admin.Addr().String())
	go func() { _ = server.Serve(g.admin) }()
	return func() { _ = server.Close() }
}

func (g *Gateway) unready() string {
	var used int64
	for _, size := range g.store.Sizes() {
		used += size.Bytes
	}
	switch limit := g.config.Limits.Store; {
	case !g.serving.Load():
		return "stopping"
	case g.stalled.Load():
		return "the store cannot be written"
	case used >= limit-limit/100:
		return "the store is full"
	}
	return ""
}
