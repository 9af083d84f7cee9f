package eid_test

import (
	"fmt"
	"log"

	"github.com/bundleseal/bpsec/eid"
)

func Example() {
	id, err := eid.Parse("ipn:10.7")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(id.Node(), id == eid.IPN(10, 7), id.SameNode(eid.IPN(10, 1)))
	// Output: ipn:10.0 true true
}

func ExamplePattern() {
	rovers, err := eid.ParsePattern("ipn:[10-19].1|dtn://rover/*")
	if err != nil {
		log.Fatal(err)
	}
	for _, text := range []string{"ipn:12.1", "ipn:12.2", "ipn:20.1", "dtn://rover/camera"} {
		id := eid.MustParse(text)
		fmt.Println(id, rovers.Match(id), rovers.MatchNode(id))
	}
	// Output:
	// ipn:12.1 true true
	// ipn:12.2 false true
	// ipn:20.1 false false
	// dtn://rover/camera true true
}
