package bundle

import "strings"

// A Finding is a departure from the specification that leaves the meaning of a
// bundle clear.
type Finding struct {
	Code string `json:"code"` // stable, for programs
	Text string `json:"text"` // for people
}

// Findings returns what is irregular in the bundle's framing and flags, or nil.
// It does not look into blocks, which may be encrypted.
func (b *Bundle) Findings() []Finding {
	var found []Finding
	note := func(broken bool, code, text string) {
		if broken {
			if rule, _, cited := strings.Cut(text, " (RFC 9171"); cited && b.format != V7 {
				text = rule // the same holds there, under other section numbers
			}
			found = append(found, Finding{code, text})
		}
	}
	p := &b.primary
	anonymous, administrative := p.Source.IsNull(), p.Flags&IsAdministrative != 0

	note(b.definiteHead != nil, "definite-length-bundle",
		"the bundle is an array of definite length, not indefinite (RFC 9171, section 4.1)")
	note(b.loose && b.format == V6, "non-minimal-sdnv", "a number came with leading zeros (RFC 6256, section 3.2)")
	note(b.loose && b.format != V6, "non-canonical-cbor",
		"a block came with a number or length that is not in its shortest, definite form (RFC 9171, section 4.1)")
	note(p.Created == 0 && b.named(nameAge) == nil, "time-zero-without-age-block",
		"the creation time is 0 and there is no age block, so the expiry is unknown (RFC 9171, section 4.4.2)")
	note(anonymous && p.Flags&NoFragment == 0, "anonymous-may-fragment",
		"the bundle is anonymous but not marked do-not-fragment (RFC 9171, section 4.2.3)")
	note(anonymous && p.Flags&b.format.reports() != 0, "anonymous-requests-report",
		"the bundle is anonymous but asks for status reports (RFC 9171, section 4.2.3)")
	note(administrative && p.Flags&b.format.reports() != 0, "administrative-requests-report",
		"the bundle is an administrative record but asks for status reports (RFC 9171, section 4.2.3)")
	if b.IsFragment() {
		note(p.Flags&NoFragment != 0, "fragment-marked-do-not-fragment",
			"the bundle is a fragment but marked do-not-fragment (RFC 9171, section 5.8)")
		note(p.TotalLength == 0, "fragment-total-zero",
			"the fragment gives a total length of 0 (RFC 9171, section 4.3.1)")
	}
	for i := range b.blocks {
		k := &b.blocks[i]
		if k.number == b.PrimaryNumber() {
			note(true, "block-number-zero", b.place(k)+" has the number of the primary block (RFC 9171, section 4.1)")
		}
		if k.flags&ReportIfUnknown != 0 && (anonymous || administrative) {
			note(true, "block-requests-report",
				b.place(k)+" asks for a status report in an anonymous or administrative bundle (RFC 9171, section 4.2.4)")
		}
	}
	return found
}
