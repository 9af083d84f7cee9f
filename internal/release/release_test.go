package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/internal/testenv"
)

var sample = stamp{"v1.2.3", time.Date(2026, 3, 4, 5, 6, 8, 0, time.UTC)}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestSelectTargets(t *testing.T) {
	if got := must(selectTargets(nil)); !slices.Equal(got, allTargets) {
		t.Errorf("no names select %v", got)
	}
	got := must(selectTargets([]string{"windows/amd64", "linux/arm", "linux/arm"}))
	if fmt.Sprint(got) != "[linux/arm windows/amd64]" {
		t.Errorf("selected %v", got)
	}
	if _, err := selectTargets([]string{"linux"}); err == nil || !strings.Contains(err.Error(), "linux/arm64") {
		t.Errorf("a wrong name gives %v", err)
	}
}

func TestPackFixesOrderTimesAndModes(t *testing.T) {
	files := []file{{"docs/a.md", []byte("page"), false}, {"bpsec", []byte("program"), true}}
	for _, system := range []target{{"linux", "arm"}, {"windows", "amd64"}} {
		var got []string
		note := func(name string, info os.FileInfo, content io.Reader) {
			got = append(got, fmt.Sprint(name, " ", info.Mode(), " ", info.ModTime().Equal(sample.time), " ", string(must(io.ReadAll(content)))))
		}
		archive := must(pack(system, sample, files))
		folder, isZip := strings.CutSuffix(strings.TrimSuffix(archive.name, ".tar.gz"), ".zip")
		if folder != "bpsec_v1.2.3_"+system.os+"_"+system.arch || isZip != (system.os == "windows") {
			t.Fatalf("the archive for %s is %s", system, archive.name)
		}
		if r := bytes.NewReader(archive.data); isZip {
			for _, f := range must(zip.NewReader(r, r.Size())).File {
				note(f.Name, f.FileInfo(), must(f.Open()))
			}
		} else {
			entries := tar.NewReader(must(gzip.NewReader(r)))
			for h, err := entries.Next(); err == nil; h, err = entries.Next() {
				note(h.Name, h.FileInfo(), entries)
			}
		}
		want := []string{folder + "/bpsec -rwxr-xr-x true program", folder + "/docs/a.md -rw-r--r-- true page"}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestHelpFiles(t *testing.T) {
	files := must(helpFiles(sample))
	for name, want := range map[string]string{
		"man/man1/bpsec.1":              `"Mar 2026" "bpsec v1.2.3"`,
		"man/man1/bpsec-policy-check.1": "bpsec policy check",
		"completions/_bpsec":            "#compdef bpsec",
	} {
		if !slices.ContainsFunc(files, func(f file) bool { return f.name == name && bytes.Contains(f.data, []byte(want)) }) {
			t.Errorf("no %s with %q", name, want)
		}
	}
}

func TestManualKeepsWhatMarkdownWouldChange(t *testing.T) {
	cmd := &cobra.Command{Use: "x", Long: "From ipn:*.* to <dtn://a/*>.\n\n  one   1\n  two   2"}
	cmd.Flags().String("to", "", "an `EID` such as ipn:*.* or _a_")
	page := strings.ReplaceAll(string(must(manualPages(cmd, sample))[0].data), `\&`, "") // roff prints nothing for it
	for _, want := range []string{"From ipn:*.* to <dtn://a/*>.", ".EX\n  one   1\n  two   2\n", "an EID such as ipn:*.* or _a_"} {
		if !strings.Contains(page, want) {
			t.Errorf("no %q in\n%s", want, page)
		}
	}
}

func TestTypeCheckSeesEachTarget(t *testing.T) {
	testenv.Tool(t, "go")
	dir := t.TempDir()
	if err := os.CopyFS(dir, fstest.MapFS{
		"go.mod":            {Data: []byte("module m\n")},
		"m.go":              {Data: []byte("package m\nfunc F() int { return 1 << 40 }\n")},
		"m_windows_test.go": {Data: []byte("package m\nfunc g() { absent() }\n")},
	}); err != nil {
		t.Fatal(err)
	}
	for system, want := range map[target]string{
		{"linux", "arm64"}:   "<nil>",
		{"linux", "arm"}:     "overflows",
		{"windows", "amd64"}: "undefined: absent",
	} {
		if got := fmt.Sprint(typeCheck(dir, []target{system})); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", system, got, want)
		}
	}
}
