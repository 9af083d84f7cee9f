package suite_test

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// signatures is a security context with no parameters and one result: an
// Ed25519 signature under the full scope.
type signatures struct{}

const (
	algorithm       = "Example-Ed25519" // the "alg" of its keys
	resultSignature = 1
)

func (signatures) ID() int64                      { return -1 }
func (signatures) Name() string                   { return "ed25519" }
func (signatures) Provides(s suite.Service) bool  { return s == suite.Integrity }
func (signatures) Scope(*suite.Block) suite.Scope { return suite.FullScope }

func (signatures) Fit(_ suite.Service, key *keys.Key) suite.Fit {
	if _, ok := key.Private.(ed25519.PrivateKey); ok && key.Permits(algorithm, keys.Sign) {
		return suite.Preferred
	}
	return suite.Unfit
}

func (signatures) Protect(blk *suite.Block, key *keys.Key) error {
	private, ok := key.Private.(ed25519.PrivateKey)
	if !ok {
		return fmt.Errorf("%v is not an Ed25519 private key", key)
	}
	for i := range blk.Targets {
		target := &blk.Targets[i]
		signed, err := message(blk, target)
		if err != nil {
			return err
		}
		target.Results = append(target.Results, suite.BytesField(resultSignature, ed25519.Sign(private, signed)))
	}
	return nil
}

func (signatures) Check(blk *suite.Block, target *suite.Target) error {
	if len(blk.Parameters) > 0 || len(target.Results) != 1 || target.Results[0].ID != resultSignature {
		return fmt.Errorf("%w: expected one signature and no parameters", suite.ErrUnknownSuite)
	}
	signature, ok := target.Results[0].Bytes()
	if !ok {
		return fmt.Errorf("%w: the signature is not a byte string", suite.ErrFailed)
	}
	candidates, err := blk.Host.Keys(blk.Source, keys.Verify, algorithm)
	if err != nil {
		return err
	}
	signed, err := message(blk, target)
	if err != nil {
		return err
	}
	for _, key := range candidates {
		if public, ok := key.Public.(ed25519.PublicKey); ok && ed25519.Verify(public, signed, signature) {
			target.Key, target.Authentic = key, true
			return nil
		}
	}
	return fmt.Errorf("%w: the signature does not match", suite.ErrFailed)
}

// message returns what is signed. The primary block has no Data of its own.
func message(blk *suite.Block, target *suite.Target) ([]byte, error) {
	scope := blk.AppendScope(nil, suite.FullScope, target)
	data, err := target.Data.Bytes()
	return append(scope, data...), err
}

// A program adds its own security context, and uses it like the built-in ones.
func Example() {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		log.Fatal(err)
	}
	owner, err := eid.ParsePattern("ipn:10.0")
	if err != nil {
		log.Fatal(err)
	}
	set := keys.NewSet(&keys.Key{ID: "rover", Algorithm: algorithm, Node: owner, Public: public, Private: private})
	sender, err := bpsec.New(bpsec.Config{Keys: set, Suites: []suite.Suite{signatures{}}})
	if err != nil {
		log.Fatal(err)
	}
	receiver, err := bpsec.New(bpsec.Config{Keys: set.Public(), Suites: []suite.Suite{signatures{}}})
	if err != nil {
		log.Fatal(err)
	}

	primary := bundle.Primary{CRC: bundle.CRC32, Source: eid.IPN(10, 1), Destination: eid.IPN(20, 1), Created: 1, Lifetime: 1000}
	b, err := bundle.New(bundle.V7, primary, bundle.Bytes([]byte("turn left")))
	if err != nil {
		log.Fatal(err)
	}
	if _, err := sender.Sign(b, nil); err != nil {
		log.Fatal(err)
	}
	altered := b.Clone()
	altered.Payload().SetData(bundle.Bytes([]byte("turn right")))

	report, err := receiver.Accept(b, nil)
	if err != nil {
		log.Fatal(err)
	}
	op := report.Operations[0]
	fmt.Println(op.Suite, "from", op.Source, op.Outcome)
	_, err = receiver.Accept(altered, nil)
	fmt.Println("altered copy fails:", errors.Is(err, bpsec.ErrFailed))
	// Output:
	// ed25519 from ipn:10.0 accepted
	// altered copy fails: true
}
