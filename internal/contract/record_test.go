package contract

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
)

var record = flag.Bool("record", false, "add what is new to the files in testdata")

// holdTo compares what the code has today with the lines of a file.
func holdTo(t *testing.T, file string, today []string) {
	t.Helper()
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	recorded := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range without(recorded, today) {
		t.Errorf("a break: %s promises this, and it is gone or changed:\n\t%s", file, line)
	}
	added := without(today, recorded)
	if !*record {
		for _, line := range added {
			t.Errorf("not in %s; if it is to stay for good, run go test ./internal/contract -record:\n\t%s", file, line)
		}
		return
	}
	all := slices.Compact(slices.Sorted(slices.Values(append(recorded, added...))))
	if err := os.WriteFile(file, []byte(strings.Join(all, "\n")+"\n"), 0o644); err != nil {
		t.Fatal(err)
	}
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}
