// Package bpsec signs, encrypts, checks and decrypts the bundles of
// delay-tolerant networks.
//
// Make a [Node] with your keys, parse a bundle, and call the verb you need:
//
//	set, err := keys.Load("keys.jwks")
//	node, err := bpsec.New(bpsec.Config{Keys: set})
//	b, err := bundle.Parse(wire)
//	report, err := node.Accept(b, nil) // or Sign, Encrypt, Verify, Process
//	wire, err = b.AppendBinary(nil)
//
// The zero options are the safe ones. [Node.Sign] and [Node.Encrypt] protect
// the payload and bind it to its bundle. [Node.Verify] and [Node.Accept] succeed
// only if every operation meant for the node holds and one of them
// authenticates the payload, so a bundle whose security was stripped is refused.
//
// A node with a policy has one verb for everything: [Node.Process] does what the
// rules ask at one point of a bundle's way, and refuses what no rule fits.
//
// A call that fails leaves the bundle as it was, and no plaintext is released
// before its tag has been checked. The error says what and where, [errors.Is]
// tells its kind (see [ErrFailed]), and the [Report] lists every operation.
//
// Bind each key to the node that may use it, as package keys describes: a MAC
// proves only that someone had the key.
//
// # Protocols
//
// The default is [BPSec], with the contexts of RFC 9173 and the COSE context; the
// key decides among them. [Config] names another [Protocol], or a peer whose
// departures from it to follow. Package suite adds a context of your own.
//
// # Messages
//
// Advice in an error may have the bpsec command's flag in parentheses. These are
// the same settings here:
//
//	--node        Config.ID         --kid            AddOptions.KeyID
//	--protocol    Config.Protocol   --security-dest  AddOptions.Destination
//	--peer        Config.Peer       --require        CheckOptions.Require
//	--trust       Config.Trust      --max-...        Config.Limits
//	--no-clock    Config.LocalTime
//
// Test an error with [errors.Is], as its text may change.
//
// # Compatibility
//
// What this module exports stays, and later releases open today's key files and
// policies. Structs may gain fields, so name the fields in a literal.
//
// The library does not log, print, or keep global state.
package bpsec
