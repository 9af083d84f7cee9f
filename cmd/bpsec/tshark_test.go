package main

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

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
