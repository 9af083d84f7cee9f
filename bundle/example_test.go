package bundle_test

import (
	"fmt"
	"log"
	"time"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
)

func Example() {
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	b, err := bundle.New(bundle.V7, bundle.Primary{
		CRC:         bundle.CRC32,
		Source:      eid.MustParse("ipn:10.1"),
		Destination: eid.MustParse("ipn:20.1"),
		Created:     bundle.V7.Timestamp(now),
		Lifetime:    bundle.V7.Ticks(time.Hour),
	}, bundle.Bytes([]byte("hello")))
	if err != nil {
		log.Fatal(err)
	}
	wire, err := b.AppendBinary(nil)
	if err != nil {
		log.Fatal(err)
	}

	received, err := bundle.Parse(wire)
	if err != nil {
		log.Fatal(err)
	}
	expiry, _ := received.Expiry(now)
	fmt.Println(received.Payload().Data().Len(), "bytes from", received.Source(), "until", expiry.Format(time.Kitchen))
	// Output: 5 bytes from ipn:10.1 until 1:00PM
}

func ExampleBundle_Fragment() {
	primary := bundle.Primary{CRC: bundle.CRC16, Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1), Created: 1, Lifetime: 1000}
	b, err := bundle.New(bundle.V7, primary, bundle.Bytes(make([]byte, 2500)))
	if err != nil {
		log.Fatal(err)
	}
	parts, err := b.Fragment(1000)
	if err != nil {
		log.Fatal(err)
	}
	whole, err := bundle.Reassemble(parts)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(parts), "fragments held", whole.Payload().Data().Len(), "bytes")
	// Output: 3 fragments held 2500 bytes
}

// A Decoder reads input that holds many bundles.
func ExampleDecoder() {
	var wire []byte
	for sequence := range uint64(2) {
		primary := bundle.Primary{CRC: bundle.CRC16, Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1), Created: 1, Sequence: sequence}
		b, err := bundle.New(bundle.V7, primary, bundle.Bytes([]byte("hello")))
		if err == nil {
			wire, err = b.AppendBinary(wire)
		}
		if err != nil {
			log.Fatal(err)
		}
	}

	decoder := bundle.Decoder{Limits: bundle.Limits{BundleSize: 1 << 20}}
	var b bundle.Bundle
	for len(wire) > 0 {
		n, err := decoder.Decode(&b, wire)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("number", b.ID().Sequence, "from", b.Source())
		wire = wire[n:]
	}
	// Output:
	// number 0 from ipn:10.1
	// number 1 from ipn:10.1
}
