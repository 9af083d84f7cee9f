package policy_test

import (
	"fmt"
	"log"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/policy"
)

func Example() {
	p, err := policy.Parse("policy.yaml", []byte(`
node: ipn:20.0
rules:
  - name: rover telemetry
    at: ingress
    source: ipn:[10-19].*
    destination: *
    role: acceptor
    service: confidentiality
  - {name: commands, at: origin, destination: ipn:[10-19].*, role: source, service: integrity}
`))
	if err != nil {
		log.Fatal(err)
	}
	q := policy.Query{At: policy.Ingress, Source: eid.IPN(12, 1), Destination: eid.IPN(20, 1)}
	for _, v := range p.Explain(q) {
		if v.WhyNot == "" {
			fmt.Printf("%s: %v of %v on %v\n", v.Rule.Name, v.Rule.Role, v.Rule.Service, v.Rule.Targets)
		} else {
			fmt.Printf("%s: %s\n", v.Rule.Name, v.WhyNot)
		}
	}
	// Output:
	// rover telemetry: acceptor of confidentiality on [payload]
	// commands: it applies at origin, not ingress; the destination ipn:20.1 is not in ipn:[10-19].*
}

func ExampleCheck() {
	for _, problem := range policy.Check("policy.yaml", []byte(`rules:
  - at: ingres
    role: verifier
    service: integrity
    on-falure: pass
`), nil) {
		fmt.Println(problem)
	}
	// Output:
	// policy.yaml:2:9: unknown point "ingres"; did you mean "ingress"?
	// policy.yaml:5:5: unknown field "on-falure"; did you mean "on-failure"?
}
