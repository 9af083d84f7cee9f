// Package keys loads, makes and finds the keys of bundle security.
//
// [Load] reads JWK Sets, which are the native form, and also PEM, DER,
// COSE_KeySets and lone secrets. [Generate] and [AddToFile] make and store new
// keys; [Set.MarshalJWKS] and [Set.MarshalCOSE] write them for others. To keep
// keys elsewhere, implement [Finder].
//
// A key may be bound to nodes, and limited to one algorithm and some
// operations. Find applies the binding; [Key.Permits] applies the rest, and
// must be asked before each use.
package keys
