package udp

import (
	"bytes"
	"errors"
	"net"
	"os"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/linktest"
	"github.com/bundleseal/bpsec/internal/testenv"
)

var (
	wire = linktest.Bundle(1, 20)
	// A version 6 bundle whose payload ends in zeros.
	old       = []byte("\x06\x10\x0c\x14\x01\x0a\x01\x00\x00\x00\x00\x01\x01\x01\x00\x01\x08\x03a\x00\x00")
	datagrams = []struct{ datagram, want []byte }{
		{nil, nil},
		{[]byte{0, 0, 0, 0}, nil},
		{[]byte("\x16\xfe\xfd"), nil},
		{[]byte("\xa1\x02\x80"), nil},
		{wire, wire},
		{slices.Concat(wire, []byte{0, 0}), wire},
		{old, old},
		{slices.Concat(old, []byte{0}), old},
	}
)

func TestListenerTakesOnlyBundles(t *testing.T) {
	s := linktest.Serve(t, Layer, link.Config{Address: linktest.Loopback})
	conn, err := net.Dial("udp", s.Address)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	for _, c := range datagrams {
		if _, err := conn.Write(c.datagram); err != nil {
			t.Fatal(err)
		}
		if c.want != nil {
			s.Expect(t, c.want, nil)
		}
	}
}

func TestLargestDatagram(t *testing.T) {
	s := linktest.Serve(t, Layer, link.Config{Address: linktest.Loopback})
	c := linktest.Dial(t, Layer, link.Config{Address: s.Address})
	room := maxSize - len(linktest.Bundle(1, 0))
	if err := linktest.Await(t, linktest.Send(c, linktest.Bundle(1, room+1))); !errors.Is(err, link.ErrRefused) {
		t.Errorf("one byte over: %v", err)
	}
	linktest.Sent(t, linktest.Send(c, linktest.Bundle(1, room)))
	s.Expect(t, linktest.Bundle(1, room), nil)
}

func TestClosedPortFailsTheBundle(t *testing.T) {
	s := linktest.Serve(t, Layer, link.Config{Address: linktest.Loopback})
	c := linktest.Dial(t, Layer, link.Config{Address: s.Address})
	s.Stop()
	if err := linktest.Await(t, linktest.Send(c, wire)); !link.Later(err) {
		t.Errorf("outcome %v, want a failure", err)
	}
}

func TestRecordedDatagrams(t *testing.T) {
	for _, name := range []string{"udpcl-bib-admin", "udpcl-bcb-admin"} {
		capture, err := os.ReadFile(testenv.Shared(t, "corpus", "wireshark", name, "capture.pcapng"))
		want, wantErr := os.ReadFile(testenv.Shared(t, "corpus", "wireshark", name, "bundle.bin"))
		if err := errors.Join(err, wantErr); err != nil {
			t.Fatal(err)
		}
		at := bytes.Index(capture, want)
		if at < 8 {
			t.Fatal(name, "does not hold its bundle")
		}
		length := int(capture[at-4])<<8 | int(capture[at-3]) // from the UDP header, which it includes
		if got := Transfer(capture[at : at+length-8]); !bytes.Equal(got, want) {
			t.Errorf("%s: got %x", name, got)
		}
	}
}

func FuzzTransfer(f *testing.F) {
	for _, c := range datagrams {
		f.Add(c.datagram)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		got := Transfer(datagram)
		if rest, ok := bytes.CutPrefix(datagram, got); !ok || got != nil && len(rest) > 0 && rest[0] != 0 {
			t.Fatalf("%x gives %x, cutting more than padding", datagram, got)
		}
	})
}

func TestListenerDropsWhatIsOverItsLimit(t *testing.T) {
	s := linktest.Serve(t, Layer, link.Config{Address: linktest.Loopback, MaxBundle: int64(len(wire))})
	c := linktest.Dial(t, Layer, link.Config{Address: s.Address})
	linktest.Sent(t, linktest.Send(c, linktest.Bundle(1, 21)))
	linktest.Sent(t, linktest.Send(c, wire))
	s.Expect(t, wire, nil)
}
