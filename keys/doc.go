// Package keys loads, makes and finds the keys of bundle security.
//
// [Load] reads JWK Sets, which are the native form, and also PEM, DER,
// COSE_KeySets and lone secrets. [Generate] and [AddToFile] make and store new
// keys; [Set.MarshalJWKS] and [Set.MarshalCOSE] write them for others. To keep
// keys elsewhere, implement [Finder].
//
// Bind each key to a node: a secret to the security source that may use it, and a
// key pair to its owner. An unbound secret lets whoever has it speak for any node.
// Nodes are compared, not services, and several keys may fit one node, so that
// keys can roll over.
//
// A key may also be limited to one algorithm and some operations. Find applies
// the binding; [Key.Permits] applies the rest, and the library asks it before
// each use.
//
// [LoadTrust] reads the anchors by which to believe the certificates that come
// in bundles, and the keys to deny.
package keys
