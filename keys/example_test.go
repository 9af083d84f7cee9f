package keys_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/keys"
)

// Make a key for one node, store it, and find it again.
func Example() {
	dir, err := os.MkdirTemp("", "keys")
	if err != nil {
		log.Fatal(err)
	}
	file := filepath.Join(dir, "keys.jwks")

	rover, err := eid.ParsePattern("ipn:10.0")
	if err != nil {
		log.Fatal(err)
	}
	key, err := keys.Generate("rover-mac", "HS384", rover, nil)
	if err != nil {
		log.Fatal(err)
	}
	if err := keys.AddToFile(file, key); err != nil {
		log.Fatal(err)
	}

	set, err := keys.Load(file)
	if err != nil {
		log.Fatal(err)
	}
	for _, source := range []eid.EID{eid.IPN(10, 7), eid.IPN(11, 7)} {
		found, _ := set.Find(nil, keys.Query{Node: source}) // a Set never fails
		fmt.Println("keys for", source, "=", len(found))
	}
	if err := os.RemoveAll(dir); err != nil {
		log.Fatal(err)
	}
	// Output:
	// keys for ipn:10.7 = 1
	// keys for ipn:11.7 = 0
}

// What goes to other nodes can check a signature, and cannot make one.
func ExampleSet_Public() {
	rover, err := eid.ParsePattern("ipn:10.0")
	if err != nil {
		log.Fatal(err)
	}
	pair, err := keys.Generate("rover", "ES384", rover, nil)
	if err != nil {
		log.Fatal(err)
	}
	file, err := keys.NewSet(pair).Public().MarshalJWKS()
	if err != nil {
		log.Fatal(err)
	}

	theirs, err := keys.Parse(file)
	if err != nil {
		log.Fatal(err)
	}
	key := theirs.All()[0]
	fmt.Println(key.ID, key.Permits("ES384", keys.Verify), key.Permits("ES384", keys.Sign))
	// Output: rover true false
}
