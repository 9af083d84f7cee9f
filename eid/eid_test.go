package eid_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"unsafe"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/fault"
)

func TestParse(t *testing.T) {
	for in, want := range map[string]string{
		"IPN:1.2": "ipn:1.2 ipn:1.0", "ipn:0.1.2": "ipn:1.2 ipn:1.0", "ipn:4294967297.2": "ipn:1.1.2 ipn:1.1.0",
		"ipn:!.7": "ipn:4294967295.7 ipn:4294967295.0", "dtn://a": "dtn://a dtn://a/", "Dtn://A/x/y": "dtn://A/x/y dtn://A/",
		"dtn:none": "dtn:none dtn:none", "mailto:a@b": "mailto:a@b mailto:a@b", "x://h/p": "x://h/p x://h/",
	} {
		if e, err := eid.Parse(in); err != nil || fmt.Sprint(e, e.Node()) != want {
			t.Errorf("%s: got %v %v, %v; want %s", in, e, e.Node(), err, want)
		}
	}
	for _, in := range []string{
		"", "10.1", "ipn:", "ipn:1", "ipn:01.1", "ipn:+1.1", "ipn:1.1.", "ipn:1.2.3.4", "ipn:1.4294967296.0",
		"ipn:18446744073709551616.0", "dtn:a", "dtn:///x", "dtn://a b", "dtn://\x1b[0m",
	} {
		if _, err := eid.Parse(in); !errors.Is(err, fault.ErrConfig) || strings.Contains(err.Error(), "\x1b") {
			t.Errorf("%q: %v", in, err)
		}
	}
}

func TestWireText(t *testing.T) {
	for _, ssp := range []string{"01.2", "0.1.2", "!.1", ""} {
		e, err := eid.New("ipn", ssp)
		if _, _, numeric := e.Numbers(); err != nil || numeric || e.SSP() != ssp || e.Scheme() != "ipn" {
			t.Errorf("%q became %v, %v", ssp, e, err)
		}
	}
	if e, _ := eid.New("ipn", "4294967297.2"); e != eid.IPN(1<<32|1, 2) || e.SSP() != "4294967297.2" {
		t.Errorf("got %v", e)
	}
	if e, _ := eid.New("dtn", "//a\n \xff"); e.String() != "dtn://a%0A%20%FF" {
		t.Errorf("got %v", e)
	}
	if size := unsafe.Sizeof(eid.EID{}); size > 40 {
		t.Errorf("an EID takes %d bytes", size)
	}
}

func TestSameNode(t *testing.T) {
	for pair, want := range map[string]bool{
		"ipn:1.0 ipn:1.7": true, "dtn://a dtn://a/x": true, "ipn:1.0 ipn:1.1.0": false, "dtn://a dtn://ab": false,
		"dtn:none dtn:none": false, "ipn:0.0 ipn:0.0": false, "x://a/ y://a/": false,
	} {
		a, b, _ := strings.Cut(pair, " ")
		if eid.MustParse(a).SameNode(eid.MustParse(b)) != want {
			t.Errorf("%s: want %v", pair, want)
		}
	}
}

func TestPattern(t *testing.T) {
	for _, c := range []struct{ pattern, match, nodeOnly, neither, nodes string }{
		{"*", "dtn:none ipn:1.1 x:y", "", "", "[]"},
		{"[2,x]:**", "ipn:1.1 x:y", "", "dtn://a", "[]"},
		{"ipn:10.*|ipn:10.3", "ipn:10.5", "", "ipn:1.10.5 ipn:11.0", "[ipn:10.0]"},
		{"ipn:[2-1].7", "ipn:1.7 ipn:2.7", "ipn:1.0", "ipn:3.7", "[ipn:1.0 ipn:2.0]"},
		{"ipn:9.[10-5000000000].[0-4,10+]", "ipn:9.4294967295.99", "ipn:9.10.5", "ipn:10.10.0 ipn:9.9.0", "[]"},
		{"dtn://a", "dtn://a dtn://a/", "dtn://a/x", "dtn://ab", "[dtn://a/]"},
		{"dtn://a/*", "dtn://a dtn://a/x/y", "", "dtn://ab/x", "[dtn://a/]"},
		{"dtn://a/*/z", "dtn://a/x/z", "dtn://a/x/y/z dtn://a/x dtn://a/x/z/", "", "[dtn://a/]"},
		{"dtn://*", "dtn://a dtn://a/x/y", "", "dtn:none x://a/", "[]"},
		{"dtn://*.example/**", "dtn://a.b.example/x/y", "", "dtn://evil/.example/x dtn://a.example.evil/", "[]"},
	} {
		p, err := eid.ParsePattern(c.pattern)
		if nodes, _ := p.Nodes(); err != nil || fmt.Sprint(nodes) != c.nodes {
			t.Errorf("%s: nodes %v, %v", c.pattern, nodes, err)
		}
		for i, list := range []string{c.match, c.nodeOnly, c.neither} {
			for s := range strings.FieldsSeq(list) {
				e := eid.MustParse(s)
				var match, node bool
				allocs := testing.AllocsPerRun(5, func() { match, node = p.Match(e), p.MatchNode(e) })
				if match != (i == 0) || node != (i < 2) || allocs != 0 {
					t.Errorf("%s on %s: Match %v, MatchNode %v, %v allocations", c.pattern, s, match, node, allocs)
				}
			}
		}
	}
	for _, s := range []string{"", "ipn:1.1|", "ipn:*", "ipn:[].1", "ipn:[,3].1", "ipn:1-5.*", "ipn:0.4294967296.*", "dtn://a/**/b", "x:*"} {
		if _, err := eid.ParsePattern(s); !errors.Is(err, fault.ErrConfig) {
			t.Errorf("%q: %v", s, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("ipn:1.2.3")
	f.Add("dtn://a/b")
	f.Fuzz(func(t *testing.T, s string) {
		e, err := eid.Parse(s)
		if err != nil {
			return
		}
		var again eid.EID
		text, _ := e.MarshalText()
		wire, _ := eid.New(e.Scheme(), e.SSP())
		if err := again.UnmarshalText(text); err != nil || again != e || wire != e {
			t.Fatalf("%v came back as %v and %v: %v", e, again, wire, err)
		}
	})
}

func FuzzParsePattern(f *testing.F) {
	f.Add("ipn:0.[1-5,9].*|dtn://a/*/c", "ipn:3.1")
	f.Fuzz(func(t *testing.T, pattern, endpoint string) {
		p, _ := eid.ParsePattern(pattern)
		e, _ := eid.Parse(endpoint)
		if p.Match(e) && !p.MatchNode(e) {
			t.Fatal("an endpoint matches but its node does not")
		}
		nodes, _ := p.Nodes()
		for _, node := range nodes {
			if !p.MatchNode(node) {
				t.Fatalf("%v is listed but does not match", node)
			}
		}
	})
}
