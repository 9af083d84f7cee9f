package main

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	ct "github.com/bundleseal/bpsec/internal/capture/capturetest"
	"github.com/bundleseal/bpsec/internal/testenv"
)

type capturedRecord struct {
	Index   int
	ID      string
	Error   string
	Capture struct {
		Packet                int
		Time, Layer, From, To string
	}
}

func capturedRecords(t *testing.T, lines []byte) (records []capturedRecord) {
	t.Helper()
	for line := range bytes.Lines(lines) {
		var r capturedRecord
		if err := json.Unmarshal(line, &r); err != nil {
			t.Fatal(err)
		}
		records = append(records, r)
	}
	return records
}

func TestCaptures(t *testing.T) {
	dir := t.TempDir()
	keys, path := filepath.Join(dir, "k.jwks"), filepath.Join(dir, "link.pcapng")
	mustRun(t, nil, "keygen", "--alg", "HS384", "--kid", "k", "--eid", "ipn:1.0", "--keys", keys)
	sign := func(payload string) []byte {
		plain := mustRun(t, []byte(payload), "create", "--source", "ipn:1.1", "--dest", "ipn:2.1")
		return mustRun(t, plain, "sign", "--keys", keys)
	}
	one, two := sign("one"), sign("two")
	udp, tcp := ct.Between("192.0.2.1:1", "192.0.2.2:2"), ct.Between("[2001:db8::1]:3", "[2001:db8::2]:4")
	file := ct.File{}.Pcapng(append(tcp.Stream(1, ct.Frame("tcpcl4", one), 1000), udp.UDP(two))...)
	if err := os.WriteFile(path, file, 0o600); err != nil {
		t.Fatal(err)
	}

	for _, command := range []string{"inspect", "verify", "diagnose"} {
		for _, input := range []string{path, "-"} {
			text := string(mustRun(t, file, command, "--keys", keys, input))
			for _, label := range []string{
				" (packet 2 at 2026-03-01T12:00:02.25Z, tcpcl4 [2001:db8::1]:3 > [2001:db8::2]:4)",
				", bundle 2 (packet 4 at 2026-03-01T12:00:04.25Z, udp 192.0.2.1:1 > 192.0.2.2:2)",
			} {
				if !strings.Contains(text, label) {
					t.Errorf("%s %s lacks %q:\n%s", command, input, label, text)
				}
			}
		}
	}
	want := mustRun(t, slices.Concat(one, two), "accept", "--keys", keys)
	if got := mustRun(t, file, "accept", "--keys", keys); !bytes.Equal(got, want) {
		t.Errorf("accept wrote %x, want %x", got, want)
	}

	status, out, _ := run(append(file, 6, 0), "verify", "--keys", keys, "--json")
	r := capturedRecords(t, out)
	if status != 3 || len(r) != 3 || r[1].Index != 2 || r[1].Capture.Time != "2026-03-01T12:00:04.25Z" ||
		r[1].Capture.From != "192.0.2.1:1" || r[2].Index != 0 || !strings.Contains(r[2].Error, "cut off") {
		t.Errorf("cut off: status %d\n%s", status, out)
	}

	var fragments [][]byte
	for line := range bytes.Lines(mustRun(t, sign(strings.Repeat("long", 500)), "fragment", "--max-size", "700", "--hex")) {
		fragments = append(fragments, udp.UDP(mustRun(t, line, "fragment", "--max-size", "700")))
	}
	forged := bytes.Replace(two, []byte("two"), []byte("owt"), 1)
	for name, test := range map[string]struct {
		packets [][]byte
		status  int
		says    string
	}{
		"fragments": {fragments, 0, ""},
		"forged":    {[][]byte{udp.UDP(one), udp.UDP(forged)}, 1, "bundle 2 (packet 2"},
		"trailing":  {[][]byte{udp.UDP(append(slices.Clone(one), 'x'))}, 3, "bundle 2 (packet 1"},
		"empty":     {nil, 3, "no bundle"},
		"other":     {[][]byte{udp.UDP([]byte("hello"))}, 3, "no bundle"},
		"TLS":       {tcp.Stream(1, []byte("dtn!\x04\x01\x16\x03\x01\x00\x01\x01"), 6), 1, "TLS"},
	} {
		status, _, messages := run(ct.File{}.Pcap(test.packets...), "verify", "--keys", keys)
		if status != test.status || !strings.Contains(messages, test.says) {
			t.Errorf("%s: status %d\n%s", name, status, messages)
		}
	}
}

// A capture's first bundle lies beside it, and must get the same verdict.
func TestCorpusCaptures(t *testing.T) {
	// Which packets complete a bundle, as tshark shows them.
	packets := map[string][]int{"tcpclv3-bpv6-transfer": {10, 16}, "tcpclv4-transfer": {14, 18}, "udpcl-bcb-admin": {1}, "udpcl-bib-admin": {1}}
	found := 0
	err := filepath.WalkDir(testenv.Shared(t, "corpus")+"/", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.Contains(filepath.Ext(path), ".pcap") {
			return err
		}
		found++
		dir := filepath.Dir(path)
		_, out, _ := run(nil, "inspect", "--json", path)
		_, alone, _ := run(nil, "inspect", "--json", filepath.Join(dir, "bundle.bin"))
		got, want := capturedRecords(t, out), capturedRecords(t, alone)
		var numbers []int
		for _, r := range got {
			numbers = append(numbers, r.Capture.Packet)
		}
		if known, ok := packets[filepath.Base(dir)]; ok && !slices.Equal(numbers, known) || len(got) == 0 ||
			got[0].ID != want[0].ID || got[0].Error != want[0].Error {
			t.Errorf("%s:\n%s\nbut alone:\n%s", path, out, alone)
		}
		return nil
	})
	if err != nil || found < len(packets) {
		t.Fatalf("%d captures, error %v", found, err)
	}
}
