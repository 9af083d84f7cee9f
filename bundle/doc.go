// Package bundle reads, builds, edits, fragments and reassembles the bundles of
// delay-tolerant networks in three formats: [V7], [V6] and [Draft06]. It knows
// no security.
//
// [Parse] reads one bundle and [New] makes one; [Bundle.AppendBinary] and
// [Bundle.WriteTo] write it. Parsing copies nothing: a bundle borrows its input,
// and a block that nobody changed goes out byte for byte as it came. A [Decoder]
// reads one bundle after another into the same memory, and leaves a payload that
// is too large for memory in its file, as a [Range].
//
// Input that two readers could understand differently is refused with
// [ErrMalformed], and input over the [Limits] with [ErrLimit]. Harmless
// departures from the specification are read, and listed by [Bundle.Findings].
package bundle
