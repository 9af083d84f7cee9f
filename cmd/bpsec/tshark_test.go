package main

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/testenv"
)

func TestWiresharkReadsOurBundles(t *testing.T) {
	tshark := testenv.Tool(t, "tshark")
	t.Parallel()
	dir := t.TempDir()
	// Each key has a file of its own, named for its algorithm.
	for _, alg := range []string{"HS256", "HS384", "HS512", "A128GCM", "A256GCM", "A256KW"} {
		mustRun(t, nil, "keygen", "--keys", filepath.Join(dir, alg), "--kid", alg, "--alg", alg, "--eid", "ipn:10.0")
	}

	// Each case is create's flags and then a pipeline, with the block types
	// that Wireshark must find, in order of size.
	cases := []struct{ pipeline, types string }{
		{"", "1"},
		{"--crc 16 --hop-limit 9 --age --report delivery,deletion --report-to dtn://ops/log", "1,7,10"},
		{"| sign --keys HS256", "1,11"},
		{"| sign --keys HS384 --scope 0", "1,11"},
		{"--age | sign --keys HS512 --target primary --target age --target payload", "1,7,11"},
		{"| sign --keys A256KW", "1,11"},
		{"| encrypt --keys A128GCM", "1,12"},
		{"| encrypt --keys A256KW --alg A128GCM", "1,12"},
		{"--age | encrypt --keys A256GCM --target age --target payload", "1,7,12,12"},
		{"| sign --keys HS256 | encrypt --keys A256GCM", "1,11,12,12"},
		{"| sign --keys HS256 | accept --keys HS256 --node ipn:15.0", "1"},
		{"| fragment --max-size 300 | reassemble", "1"},
	}
	var datagrams [][]byte
	for _, c := range cases {
		data := []byte(strings.Repeat("telemetry ", 60))
		for stage := range strings.SplitSeq("create --source ipn:10.1 --dest ipn:20.1 "+c.pipeline, "|") {
			args := strings.Fields(stage)
			if len(args) > 2 && args[1] == "--keys" {
				args[2] = filepath.Join(dir, args[2])
			}
			data = mustRun(t, data, args...)
		}
		datagrams = append(datagrams, data)
	}
	for line := range strings.Lines(string(mustRun(t, datagrams[2], "fragment", "--max-size", "400", "--hex"))) {
		fragment, err := hex.DecodeString(strings.TrimSpace(line))
		if err != nil {
			t.Fatal(err)
		}
		datagrams = append(datagrams, fragment)
	}

	const severityError = "8388608"
	for i, field := range dissect(t, tshark, datagrams, "bpv7.primary.dst_uri", "bpv7.canonical.type_code", "bpsec.asb.ctxid") {
		if field[0] != "ipn:20.1" || field[3] != "" || strings.Contains(field[4], severityError) {
			t.Errorf("packet %d: %s", i+1, field)
		}
		if i >= len(cases) {
			continue
		}
		types := strings.Split(field[1], ",")
		slices.SortFunc(types, func(a, b string) int { return cmp.Or(len(a)-len(b), cmp.Compare(a, b)) })
		secured := len(types[len(types)-1]) == 2 && types[len(types)-1] != "10"
		if strings.Join(types, ",") != cases[i].types || secured != (field[2] != "") {
			t.Errorf("%s: want blocks %s, Wireshark saw %s", cases[i].pipeline, cases[i].types, field)
		}
	}
}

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

// dissect returns for each datagram the given fields, then whether it is
// malformed, and the severities and texts of Wireshark's remarks.
func dissect(t *testing.T, tshark string, datagrams [][]byte, fields ...string) (rows [][]string) {
	t.Helper()
	capture := filepath.Join(t.TempDir(), "bundles.pcap")
	if err := os.WriteFile(capture, pcap(datagrams), 0o600); err != nil {
		t.Fatal(err)
	}
	args := []string{"-n", "-r", capture, "-T", "fields"}
	for _, field := range append(fields, "_ws.malformed", "_ws.expert.severity", "_ws.expert.message") {
		args = append(args, "-e", field)
	}
	out, err := exec.Command(tshark, args...).Output()
	if err != nil {
		t.Fatal(err)
	}
	for row := range strings.Lines(string(out)) {
		rows = append(rows, strings.Split(strings.TrimSuffix(row, "\n"), "\t"))
	}
	if len(rows) != len(datagrams) {
		t.Fatalf("%d packets, want %d:\n%s", len(rows), len(datagrams), out)
	}
	return rows
}

// pcap returns a capture file of IPv4 datagrams to UDP port 4556.
func pcap(datagrams [][]byte) []byte {
	const linkTypeRawIP = 101
	words := func(out []byte, values ...int) []byte {
		for _, v := range values {
			out = binary.BigEndian.AppendUint32(out, uint32(v))
		}
		return out
	}
	out := words([]byte{0xa1, 0xb2, 0xc3, 0xd4}, 2<<16|4, 0, 0, 65535, linkTypeRawIP)
	for second, d := range datagrams {
		udp, ip := 8+len(d), 28+len(d)
		out = words(out, second, 0, ip, ip)
		out = words(out, 0x4500<<16|ip, 0, 64<<24|17<<16, 0x7f000001, 0x7f000001)
		out = words(out, 4556<<16|4556, udp<<16)
		out = append(out, d...)
	}
	return out
}
