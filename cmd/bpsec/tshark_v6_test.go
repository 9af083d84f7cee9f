package main

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/testenv"
)

// Wireshark 4.0 (packet-bpv6.c) cannot read three kinds of version 6 block. It
// finds the end of a block of type 3 or 4 by parsing it and not by its length,
// so it loses the blocks that follow as well.
//
//   - A PIB or PCB of RFC 6257. It takes types 3 and 4 for SBSP's and expects a
//     target first. Those of DTN2, IBR-DTN and ION 3.2 fail likewise.
//   - An SBSP BIB with a result and no parameters. It takes bit 0 of the suite's
//     flags for "has parameters", which in the drafts is "has a result". Those of
//     ION 3.4 and 3.6 fail likewise.
//   - An encrypted BIB, whose ciphertext it parses as fields.
//
// Of a bundle with such a block, Wireshark must read everything as far as that
// block's length, and then the whole of a copy with one byte of the block changed.
type obstacle int

const (
	readable   obstacle = iota
	bspLayout           // the copy has an unknown type, which is skipped by its length
	resultOnly          // the copy has bit 0 of the suite's flags clear
	hiddenBIB           // the copy has an unknown type
)

// reading maps fields of the dissector, without "bundle.", to their values.
type reading map[string]string

type version6Case struct {
	name     string
	wire     []byte
	obstacle obstacle
	want     reading
	partial  bool // want holds only the first values of each field
}

func TestWiresharkReadsOurVersion6Bundles(t *testing.T) {
	tshark := testenv.Tool(t, "tshark")
	t.Parallel()
	var cases []version6Case
	for _, c := range append(version6Bundles(t), version6Report(t)) {
		if c.obstacle != readable {
			var asWritten version6Case
			asWritten, c = c.sidestep(t)
			cases = append(cases, asWritten)
		}
		b := parse6(t, c.wire)
		want := framing(b, len(b.Blocks()))
		maps.Copy(want, c.want)
		c.want = want
		cases = append(cases, c)
	}

	var datagrams [][]byte
	var fields []string
	for _, c := range cases {
		datagrams = append(datagrams, c.wire)
		for name := range c.want {
			fields = append(fields, "bundle."+name)
		}
	}
	slices.Sort(fields)
	fields = slices.Compact(fields)
	for i, row := range dissect(t, tshark, datagrams, fields...) {
		c := cases[i]
		for name, want := range c.want {
			got := row[slices.Index(fields, "bundle."+name)]
			if got != want && (!c.partial || !strings.HasPrefix(got, want+",")) {
				t.Errorf("%s: %s is %q, want %q", c.name, name, got, want)
			}
		}
		if remarks := row[len(fields):]; !c.partial && strings.Join(remarks, "") != "" {
			t.Errorf("%s: Wireshark remarks %q", c.name, remarks)
		}
	}
}

// version6Bundles runs the command for each protocol and form of header.
func version6Bundles(t *testing.T) (cases []version6Case) {
	t.Helper()
	keyFile := filepath.Join(t.TempDir(), "keys")
	for _, alg := range []string{"HS1", "HS256", "A256GCM", "RS256", "RSA-OAEP-256"} {
		mustRun(t, nil, "keygen", "--keys", keyFile, "--kid", alg, "--alg", alg, "--eid", "*")
	}
	bib := reading{
		"target_block_type": "1", "target_block_occurrence": "0", "ciphersuite_type": "5", "ciphersuite_flags": "0x01",
		"block.ciphersuite_result_length": "34", "block.ciphersuite_result_type": "5", "block.ciphersuite_result_item_length": "32",
	}
	rangeBIB := maps.Clone(bib)
	maps.Copy(rangeBIB, reading{
		"ciphersuite_flags": "0x03", "block.ciphersuite_params_length": "4", "block.ciphersuite_param_type": "4",
		"block.ciphersuite_params_item_length": "2", "block.ciphersuite_range_offset": "2", "block.ciphersuite_range_length": "5",
	})
	bcb := reading{
		"target_block_type": "1", "target_block_occurrence": "0", "ciphersuite_type": "229", "ciphersuite_flags": "0x03",
		"block.ciphersuite_params_length": "14", "block.ciphersuite_param_type": "1", "block.ciphersuite_params_item_length": "12",
		"block.ciphersuite_result_length": "18", "block.ciphersuite_result_type": "8", "block.ciphersuite_result_item_length": "16",
	}
	type pipeline struct {
		steps    string
		types    string // of the extension blocks, in order of their text
		obstacle obstacle
		want     reading
	}
	shared := []pipeline{
		{"", "", readable, nil},
		{"--age", "20", readable, reading{"age_extension_block_code": "0"}},
		{"| fragment --max-size 400", "", readable, nil},
		{"| authenticate --kid HS1", "2,2", readable, nil},
	}
	bsp := []pipeline{
		{"--age | encrypt --kid RSA-OAEP-256 --target age", "9", readable, nil},
		{"| sign --kid RS256", "3", bspLayout, nil},
		{"| encrypt --kid RSA-OAEP-256", "4", bspLayout, nil},
		{"| sign --kid RS256 | encrypt --kid RSA-OAEP-256 | authenticate --kid HS1", "2,2,4,4", bspLayout, nil},
	}
	sbsp := []pipeline{
		{"| sign --kid HS256 --range 2:5", "3", readable, rangeBIB},
		{"| encrypt --kid A256GCM", "4", readable, bcb},
		{"| encrypt --kid A256GCM | authenticate --kid HS1", "2,2,4", readable, bcb},
		{"| sign --kid HS256", "3", resultOnly, bib},
		{"| sign --kid HS256 | encrypt --kid A256GCM | authenticate --kid HS1", "2,2,3,4,4", hiddenBIB, reading{
			"ciphersuite_type": "229,229", "ciphersuite_flags": "0x03,0x03",
			"block.ciphersuite_params_item_length": "12,12", "block.ciphersuite_result_item_length": "16,16",
		}},
	}
	for protocol, own := range map[string][]pipeline{"bsp": bsp, "sbsp-00": sbsp, "sbsp-01": sbsp} {
		for _, ends := range [][2]string{{"ipn:10.1", "ipn:20.1"}, {"dtn://a/x", "dtn://b/y"}} {
			for _, p := range slices.Concat(shared, own) {
				name := fmt.Sprintf("create --source %s --dest %s %s", ends[0], ends[1], p.steps)
				data := []byte(strings.Repeat("telemetry ", 60))
				for stage := range strings.SplitSeq(name, "|") {
					args := strings.Fields(stage)
					if args[0] != "fragment" {
						args = append(args, "--protocol", protocol)
					}
					if slices.Contains(args, "--kid") {
						args = append(args, "--keys", keyFile)
					}
					data = mustRun(t, data, args...)
				}
				name = protocol + " " + name
				for len(data) > 0 {
					var b bundle.Bundle
					n, err := bundle.Decoder{}.Decode(&b, data)
					if err != nil {
						t.Fatalf("%s: %v", name, err)
					}
					types := strings.Split(framing(&b, len(b.Blocks()))["block_type_code"], ",")
					slices.Sort(types)
					if strings.Join(types, ",") != p.types || b.Source().String() != ends[0] || b.Destination().String() != ends[1] {
						t.Fatalf("%s: blocks %s from %s to %s", name, types, b.Source(), b.Destination())
					}
					cases = append(cases, version6Case{name: name, wire: data[:n], obstacle: p.obstacle, want: p.want})
					data = data[n:]
				}
			}
		}
	}
	return cases
}

func version6Report(t *testing.T) version6Case {
	t.Helper()
	subject := parse6(t, mustRun(t, nil, strings.Fields("create --protocol bsp --source ipn:10.1 --dest ipn:20.1")...))
	p := subject.Primary()
	p.Source, p.Destination = p.Destination, p.Source
	b, err := bundle.NewStatusReport(bundle.V6, p, bundle.StatusReport{
		Subject: bundle.ID{Source: subject.Source(), Created: p.Created, Sequence: 7, Fragment: true, Offset: 300, Length: 200},
		Deleted: bundle.Status{Asserted: true, Time: bundle.V6.Time(p.Created)},
		Reason:  bundle.ReasonExpired,
	})
	if err != nil {
		t.Fatal(err)
	}
	wire, err := b.AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	return version6Case{name: "status report", wire: wire, want: reading{
		"admin.record_type": "1", "admin.status.flag": "0x10", "status_report_reason_code": "1", "admin.endpoint_id": "ipn:10.1",
		"admin.timestamp_seq_num32": "7", "admin.fragment_offset": "300", "admin.fragment_length": "200",
	}}
}

// sidestep returns what Wireshark can read of c as it is, and the changed copy.
func (c version6Case) sidestep(t *testing.T) (asWritten, changed version6Case) {
	t.Helper()
	const unknownType, suiteFlagsAt = 200, 3
	b := parse6(t, c.wire)
	changed = version6Case{name: c.name + " (changed copy)", wire: slices.Clone(c.wire), want: maps.Clone(c.want)}
	at := len(b.AppendPrimary(nil))
	for i, k := range b.Blocks() {
		head := len(b.AppendHead(nil, i))
		if k.Type() == 3 || k.Type() == 4 && c.obstacle == bspLayout {
			if !asWritten.partial {
				asWritten = version6Case{name: c.name, wire: c.wire, want: framing(b, i+1), partial: true}
			}
			if c.obstacle == resultOnly {
				for _, name := range []string{"target_block_type", "target_block_occurrence", "ciphersuite_type", "ciphersuite_flags"} {
					asWritten.want[name] = c.want[name]
				}
				changed.wire[at+head+suiteFlagsAt] &^= 1
				changed.want["ciphersuite_flags"] = "0x00"
			} else {
				changed.wire[at] = unknownType
			}
		}
		at += head + int(k.Data().Len())
	}
	return asWritten, changed
}

// framing returns what Wireshark must find in the primary block of b and the
// heads of its first n blocks.
func framing(b *bundle.Bundle, n int) reading {
	p := b.Primary()
	want := reading{
		"version":                    "6",
		"primary.source_scheme":      p.Source.Scheme(),
		"primary.source":             p.Source.SSP(),
		"primary.destination_scheme": p.Destination.Scheme(),
		"primary.destination":        p.Destination.SSP(),
		"primary.lifetime_sdnv":      fmt.Sprint(p.Lifetime),
	}
	if b.IsFragment() {
		want["primary.fragment_offset"], want["primary.total_adu_len"] = fmt.Sprint(p.FragmentOffset), fmt.Sprint(p.TotalLength)
	}
	var types, lengths []string
	for _, k := range b.Blocks()[:n] {
		length := fmt.Sprint(k.Data().Len())
		if k.Type() == bundle.TypePayload {
			want["payload.length"] = length
			continue
		}
		types, lengths = append(types, fmt.Sprint(uint64(k.Type()))), append(lengths, length)
	}
	want["block_type_code"], want["block.length"] = strings.Join(types, ","), strings.Join(lengths, ",")
	return want
}

func parse6(t *testing.T, wire []byte) *bundle.Bundle {
	t.Helper()
	b, err := bundle.Parse(wire)
	if err != nil {
		t.Fatal(err)
	}
	return b
}
