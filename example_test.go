package bpsec_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/policy"
)

// exampleKey returns a new key for node 10. A program would read its keys with keys.Load.
func exampleKey(algorithm string) *keys.Key {
	owner, err := eid.ParsePattern("ipn:10.0")
	if err != nil {
		log.Fatal(err)
	}
	key, err := keys.Generate("rover", algorithm, owner, nil)
	if err != nil {
		log.Fatal(err)
	}
	return key
}

func exampleBundle() *bundle.Bundle {
	primary := bundle.Primary{CRC: bundle.CRC32, Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1), Created: 1, Lifetime: 1000}
	b, err := bundle.New(bundle.V7, primary, bundle.Bytes([]byte("hello")))
	if err != nil {
		log.Fatal(err)
	}
	return b
}

// exampleSetup returns a node with a new key for node 10, and a bundle from there.
func exampleSetup(algorithm string) (*bpsec.Node, *bundle.Bundle) {
	node, err := bpsec.New(bpsec.Config{Keys: keys.NewSet(exampleKey(algorithm))})
	if err != nil {
		log.Fatal(err)
	}
	return node, exampleBundle()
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

// Two nodes, each with a policy: the rover signs, and the centre demands it.
func ExampleNode_Process() {
	key := exampleKey("HS384")
	nodeWith := func(text string) *bpsec.Node {
		rules, err := policy.Parse("policy.yaml", []byte(text))
		if err != nil {
			log.Fatal(err)
		}
		node, err := bpsec.New(bpsec.Config{Keys: keys.NewSet(key), Policy: rules})
		if err != nil {
			log.Fatal(err)
		}
		return node
	}
	rover := nodeWith("node: ipn:10.0\nrules: [{name: sign, at: origin, role: source, service: integrity}]")
	centre := nodeWith("node: ipn:20.0\nrules: [{name: telemetry, at: ingress, role: acceptor, service: integrity}]")

	b := exampleBundle()
	_, err := centre.Process(b, bpsec.Ingress)
	fmt.Println("unsigned is refused:", errors.Is(err, bpsec.ErrMissing))

	if _, err := rover.Process(b, bpsec.Origin); err != nil {
		log.Fatal(err)
	}
	report, err := centre.Process(b, bpsec.Ingress)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("signed is", report.Operations[0].Outcome, "by the rule", report.Rule)
	// Output:
	// unsigned is refused: true
	// signed is accepted by the rule telemetry
}

// A refusal comes with a report, which says what failed.
func ExampleReport() {
	node, b := exampleSetup("HS384")
	if _, err := node.Sign(b, nil); err != nil {
		log.Fatal(err)
	}
	b.Payload().SetData(bundle.Bytes([]byte("forged")))

	report, err := node.Accept(b, nil)
	op := report.Operations[0]
	fmt.Println(errors.Is(err, bpsec.ErrFailed), op.Kind, "on", op.TargetName, op.Outcome, "with reason", int(op.Reason))
	// Output: true BIB on payload failed with reason 15
}
