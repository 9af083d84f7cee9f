package bpsec_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
)

// exampleSetup returns a node with a new key for node 10, and a bundle from
// there. A program would read its keys with keys.Load.
func exampleSetup(algorithm string) (*bpsec.Node, *bundle.Bundle) {
	owner, err := eid.ParsePattern("ipn:10.0")
	if err != nil {
		log.Fatal(err)
	}
	key, err := keys.Generate("rover", algorithm, owner, nil)
	if err != nil {
		log.Fatal(err)
	}
	node, err := bpsec.New(bpsec.Config{Keys: keys.NewSet(key)})
	if err != nil {
		log.Fatal(err)
	}
	primary := bundle.Primary{CRC: bundle.CRC32, Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1), Created: 1, Lifetime: 1000}
	b, err := bundle.New(bundle.V7, primary, bundle.Bytes([]byte("hello")))
	if err != nil {
		log.Fatal(err)
	}
	return node, b
}

func Example() {
	node, b := exampleSetup("A256GCM")
	if _, err := node.Encrypt(b, nil); err != nil {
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
	if _, err := node.Accept(received, nil); err != nil {
		log.Fatal(err)
	}
	payload, err := received.Payload().Data().Bytes()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", payload)
	// Output: hello
}

func ExampleNode_Sign() {
	node, b := exampleSetup("HS384")
	report, err := node.Sign(b, &bpsec.AddOptions{Targets: []bpsec.Target{bpsec.Primary, bpsec.Payload}})
	if err != nil {
		log.Fatal(err)
	}
	for _, op := range report.Operations {
		fmt.Println(op.Outcome, op.Suite, "on", op.TargetName)
	}
	// Output:
	// added hmac-sha2 on primary
	// added hmac-sha2 on payload
}

// A bundle without security is refused, as it may have been stripped on the way.
func ExampleNode_Verify() {
	node, b := exampleSetup("HS384")
	_, err := node.Verify(b, nil)
	fmt.Println(errors.Is(err, bpsec.ErrMissing))
	// Output: true
}
