package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	ct "github.com/bundleseal/bpsec/internal/capture/capturetest"
	"github.com/bundleseal/bpsec/internal/fault"
)

func TestFilesAndLinks(t *testing.T) {
	packets := [][]byte{v4.UDP(a), v6.UDP(b), v6.TCP(7, 0, 0, ct.Frame("stcp", c))}
	want := []Origin{{1, ct.Time(1), "udp", v4.From, v4.To}, {2, ct.Time(2), "udp", v6.From, v6.To}, {3, ct.Time(3), "stcp", v6.From, v6.To}}
	for name, link := range ct.Links {
		for variant := range 4 {
			f := ct.File{Links: []ct.Link{link, ct.Links["raw"], ct.Links["cooked"]}, BigEndian: variant&1 != 0, Nano: variant&2 != 0}
			t.Run(fmt.Sprint(name, variant), func(t *testing.T) {
				for _, file := range [][]byte{f.Pcap(packets...), f.Pcapng(packets...), gzipped(f.Pcap(packets...)), gzipped(f.Pcapng(packets...))} {
					for i, o := range expect(t, NewReader(iotest.OneByteReader(bytes.NewReader(file))), "a", "b", "c") {
						if *o != want[i] {
							t.Errorf("got %v, want %v", o, want[i])
						}
					}
				}
			})
		}
	}
}

func TestOutcomes(t *testing.T) {
	hello := []byte("\x16\x03\x01\x00\x04\x01\x00\x00\x00")
	parts4, parts6 := v4.Fragments(a, 64), v6.Fragments(b, 64)
	contrary := v4.Fragments(c, 64)
	huge := pcap(v4.UDP(a), v4.UDP(b))
	binary.LittleEndian.PutUint32(huge[16:], 1<<32-1)
	binary.LittleEndian.PutUint64(huge[len(pcap(v4.UDP(a)))+8:], 1<<30|1<<62)
	lying := ct.File{}.Pcapng(v4.UDP(a), v4.UDP(b))
	binary.LittleEndian.PutUint32(lying[len(ct.File{}.Pcapng(v4.UDP(a)))+20:], 1<<31)
	noise := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)

	for name, test := range map[string]struct {
		file []byte
		want string
	}{
		"keep-alives and padding": {pcap(v4.UDP(make([]byte, 4)), v4.UDP(append(slices.Clone(b), 0, 0)), v4.UDP(nil), append(v4.UDP(a), 1, 2)), "b,a"},
		"damaged start":           {pcap(v4.UDP(a), v4.UDP([]byte{0x9f, 0})), "a,9f00"},
		"other traffic":           {pcap(append(v6.Stream(1, noise, 1400), v6.UDP([]byte("\x06\x01\x01\x00query")), v4.TCP(1, 0, 0, hello), v4.UDP(a))...), "a"},
		"bundle in HTTP":          {pcap(v4.Stream(1, append([]byte("HTTP/1.1 200 OK\r\n\r\n"), a...), 100)...), "no bundle"},
		"fragments":               {pcap(parts4[3], parts6[1], parts4[1], parts4[1], parts6[3], parts6[0], parts6[2], parts4[0], parts4[2]), "b,a"},
		"fragment lost":           {pcap(append(without(parts6, 1), v4.UDP(a))...), "a,lacks an IP fragment"},
		"first fragment lost":     {pcap(append(without(parts4, 0), v4.UDP(c))...), "c,lacks an IP fragment"},
		"fragments disagree":      {pcap(parts4[0], parts4[1], contrary[1], v6.UDP(b)), "contradict,b"},
		"two sections":            {append(ct.File{}.Pcapng(v4.UDP(a)), ct.File{BigEndian: true}.Pcapng(v4.UDP(b))...), "a,b"},
		"no packet":               {pcap(), "no bundle"},
		"unknown link":            {ct.File{Links: []ct.Link{ct.Links["raw"], {Type: 105}}}.Pcapng(v4.UDP(a), v4.UDP(b)), "a,link type 105"},
		"TLS":                     {pcap(v4.Stream(1, hello, 100)...), "has TLS"},
		"DTLS":                    {pcap(v4.UDP(append([]byte{0x16, 0xfe, 0xfd}, make([]byte, 20)...))), "has TLS"},
		"TCPCL in TLS":            {pcap(append(v4.Stream(1, append([]byte("dtn!\x04\x01"), hello...), 6), v6.UDP(a))...), "a,goes on in TLS"},
		"snapped datagram":        {ct.File{Snap: 270}.Pcap(v4.UDP(a), v4.UDP(b)), "snap length cut 3 bytes,b"},
		"snapped segment":         {ct.File{Snap: 285}.Pcapng(v4.TCP(0, 0, 0, ct.Frame("stcp", a)), v4.TCP(239, 0, 0, ct.Frame("stcp", b))), "snap length cut 8 bytes,b"},
		"snapped to headers":      {ct.File{Snap: 44}.Pcap(v4.UDP(a), v4.TCP(0, 0, 0, a)), "too little of 2 packets,no bundle"},
		"huge packet":             {huge, "a,over the limit"},
		"lying block":             {lying, "a,damaged after 1 packet"},
		"endless interfaces":      {ct.File{Links: make([]ct.Link, 60_000)}.Pcapng(), "interfaces take more,no bundle"},
		"gzip of something else":  {gzipped(a), "not a pcap"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, newReader(test.file), strings.Split(test.want, ",")...) })
	}
}

func TestCutAnywhere(t *testing.T) {
	for _, write := range []func(...[]byte) []byte{ct.File{}.Pcap, ct.File{}.Pcapng} {
		first, file := len(write(v4.UDP(a))), write(v4.UDP(a), v4.UDP(b))
		for n := range len(file) {
			if n > first {
				expect(t, newReader(file[:n]), "a", "cut off after 1 packet")
			} else if got, _ := drain(newReader(file[:n])); len(got) == 0 || slices.Contains(got, "a") != (n == first) {
				t.Fatalf("%d bytes: got %q", n, got)
			}
		}
		file = gzipped(file)
		expect(t, newReader(file[:len(file)-3]), "a", "b", "cut off")
	}
}

func TestFailureToReadIsNotDamage(t *testing.T) {
	failure := errors.New("disk on fire")
	r := NewReader(io.MultiReader(bytes.NewReader(pcap()), iotest.ErrReader(failure)))
	if _, err := r.Next(); !errors.Is(err, failure) || fault.Kind(err) != nil {
		t.Fatalf("got %v", err)
	}
}

func FuzzReader(f *testing.F) {
	for _, layer := range tcpLayers {
		f.Add(pcap(without(v4.Stream(1, ct.Frame(layer, a, b), 150), 2)...))
		f.Add(ct.File{Nano: true}.Pcapng(v6.Stream(1<<32-9, ct.Frame(layer, b), 150)...))
	}
	for _, link := range ct.Links {
		f.Add(ct.File{Links: []ct.Link{link}, BigEndian: true}.Pcap(append(v4.Fragments(a, 128), v6.Fragments(b, 128)...)...))
	}
	f.Add(gzipped(pcap(v4.UDP(a))))
	f.Fuzz(func(t *testing.T, file []byte) {
		r := newReader(file)
		r.limits = limits{transfer: 1000, buffered: 2000, streams: 3, early: 3, datagrams: 2, queued: 1000}
		for n := 0; ; n++ {
			transfer, err := r.Next()
			switch {
			case r.tcp.buffered > r.limits.buffered || len(r.tcp.byFlow) > r.limits.streams || len(r.fragments) > r.limits.datagrams:
				t.Fatal("over a limit")
			case errors.Is(err, io.EOF) && n == 0:
				t.Fatal("neither a bundle nor an error")
			case errors.Is(err, io.EOF):
				return
			case err == nil && transfer.Origin == nil, err != nil && fault.Kind(err) == nil:
				t.Fatalf("origin %v, error %v", transfer.Origin, err)
			}
		}
	})
}
