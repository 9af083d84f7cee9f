package capture

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	ct "github.com/bundleseal/bpsec/internal/capture/capturetest"
)

func eachLayer(t *testing.T, test func(t *testing.T, layer string)) {
	for _, layer := range tcpLayers {
		t.Run(layer, func(t *testing.T) { test(t, layer) })
	}
}

func TestAnyOrderOfSegments(t *testing.T) {
	eachLayer(t, func(t *testing.T, layer string) {
		random, data := rand.New(rand.NewPCG(1, 2)), ct.Frame(layer, a, b, c, d)
		for size := 1; size < 400; size += 7 {
			// Two cuttings repeat and overlap each other, and the numbers wrap.
			const seq = 1<<32 - 300
			packets := append(v4.Stream(seq, data, size), v4.Stream(seq, data, 1+random.IntN(300))[1:]...)
			rest := packets[1:]
			random.Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
			for _, file := range [][]byte{pcap(packets...), pcap(v4.Stream(seq, data, size)...), pcap(v4.Stream(seq, data, size)[1:]...)} {
				if o := expect(t, newReader(file), "a", "b", "c", "d")[0]; o.Layer != layer {
					t.Fatalf("taken for %s", o.Layer)
				}
			}
		}
	})
}

func TestLateStart(t *testing.T) {
	eachLayer(t, func(t *testing.T, layer string) {
		data, second := ct.Frame(layer, a, b, c), len(ct.Frame(layer, a))
		expect(t, newReader(pcap(v4.Stream(1, data[second:], 50)[1:]...)), "b", "c")
		expect(t, newReader(pcap(v4.Stream(1, data[second-70:], 50)[1:]...)), "starts within", "b", "c")
		packets := v4.Stream(1, data, 20)[1:]
		packets[0], packets[3] = packets[3], packets[0]
		expect(t, newReader(pcap(packets...)), "a", "b", "c")
		expect(t, newReader(pcap(v4.TCP(uint32(second), 0, 0, data[second:]), v4.TCP(0, 0, 0, data[:second]))), "b", "c", "a")
	})
}

func TestGap(t *testing.T) {
	eachLayer(t, func(t *testing.T, layer string) {
		data := ct.Frame(layer, a, b, c)
		packets := v4.Stream(0, data, 50)
		holed := append(without(packets, 8), v6.UDP(d))
		expect(t, newReader(pcap(holed...)), "a", "lacks 50 bytes", "c", "d")
		expect(t, newReader(pcap(without(packets, len(packets)-2)...)), "a", "b", "lacks")
		expect(t, newReader(pcap(packets[:8]...)), "a", "stream ends")

		// Once the receiver has the bytes, nothing waits for the end of the capture.
		r := newReader(pcap(append(holed, v4.Back().TCP(0, uint32(len(data)+2), ct.ACK, nil), v6.UDP(d))...))
		for range 4 {
			if _, _ = r.Next(); r.ended {
				t.Fatal("waited for the end")
			}
		}
		// The last bundle is missing whole, and only its acknowledgement shows that.
		expect(t, newReader(pcap(v4.TCP(0, 0, 0, ct.Frame(layer, a)), v4.Back().TCP(0, 900, ct.ACK, nil))), "a", "lacks")
	})
}

func TestPortsReused(t *testing.T) {
	first, second := v4.Stream(5000, ct.Frame("tcpcl4", a), 100), v4.Stream(5000, ct.Frame("mtcp", b), 100)
	expect(t, newReader(pcap(slices.Concat(first, second)...)), "a", "b")
	third := v4.Stream(77, ct.Frame("stcp", c), 100)
	expect(t, newReader(pcap(slices.Concat(first[:3], third)...)), "stream ends", "c")
	expect(t, newReader(pcap(slices.Concat(first[:len(first)-1], third[1:])...)), "a", "c")
}

func TestBothDirectionsInCaptureOrder(t *testing.T) {
	there, back := v4.Stream(1, ct.Frame("tcpcl3", a), 200), v4.Back().Stream(9, ct.Frame("tcpcl3", b), 200)
	origins := expect(t, newReader(pcap(there[0], back[0], there[1], back[1], back[2], v6.UDP(c), there[2])), "b", "c", "a")
	if o := origins[0]; o.Packet != 5 || o.From != v4.To {
		t.Errorf("got %v", o)
	}
}

func TestLongSilence(t *testing.T) {
	for layer, keepalive := range map[string]byte{"stcp": 0, "mtcp": 0x40} {
		data := append(bytes.Repeat([]byte{keepalive}, 5*maxSeen), ct.Frame(layer, a)...)
		expect(t, newReader(pcap(v4.Stream(1, data, 333)...)), "a")
	}
}

func TestLimits(t *testing.T) {
	one, other := v4.Stream(1, ct.Frame("stcp", a, b), 150), v6.Stream(1, ct.Frame("stcp", c), 100)
	mixed := slices.Concat(one[:2], other, one[2:])
	for name, test := range map[string]struct {
		set     func(*limits)
		packets [][]byte
		want    []string
	}{
		"transfer":  {func(l *limits) { l.transfer = 225 }, one, []string{"limit of 225", "b"}},
		"streams":   {func(l *limits) { l.streams = 1 }, mixed, []string{"limit of 1 TCP", "c", "starts within", "b"}},
		"buffered":  {func(l *limits) { l.buffered = 240 }, mixed, []string{"limit of 240", "c", "starts within", "b"}},
		"early":     {func(l *limits) { l.early = 1 }, append(without(v4.Stream(1, ct.Frame("stcp", a, b), 50), 2), one[1]), []string{"lacks 50", "b"}},
		"queued":    {func(l *limits) { l.queued = 1 }, append(without(v4.Stream(1, ct.Frame("stcp", a, b), 50), 2), v6.UDP(c)), []string{"c", "lacks 50", "b"}},
		"datagrams": {func(l *limits) { l.datagrams = 1 }, append(v4.Fragments(a, 64)[:1], v6.Fragments(b, 64)...), []string{"too many", "b"}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newReader(pcap(test.packets...))
			test.set(&r.limits)
			expect(t, r, test.want...)
		})
	}
}
