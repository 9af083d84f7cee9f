package main

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/internal/testenv"
)

type diagnosed struct {
	Verdict, Command string
	Works            bool
	Causes           []struct{ Code, Text string }
	Flags            []struct{ Name, Value string }
}

// diagnoseLikeVerify runs diagnose, whose exit status must be verify's.
func diagnoseLikeVerify(t *testing.T, args []string) (status int, d diagnosed) {
	t.Helper()
	want, _, _ := run(nil, append([]string{"verify"}, args...)...)
	status, stdout, stderr := run(nil, append([]string{"diagnose", "--json"}, args...)...)
	if status != want {
		t.Fatalf("diagnose %q exits %d, and verify %d\n%s", args, status, want, stderr)
	}
	var record struct{ Diagnosis diagnosed }
	if err := json.NewDecoder(bytes.NewReader(stdout)).Decode(&record); err != nil {
		t.Fatalf("%v in %s", err, stdout)
	}
	return status, record.Diagnosis
}

func TestDiagnoseCorpus(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "corpus"), "*", "*", "case.json"))
	named := 0
	for _, path := range paths {
		c := corpusCase{dir: filepath.Dir(path)}
		if err := json.Unmarshal(readFile(t, path), &c); err != nil {
			t.Fatalf("%s: %v", path, err)
		}
		t.Run(filepath.Base(filepath.Dir(c.dir))+"/"+filepath.Base(c.dir), func(t *testing.T) {
			files, _ := filepath.Glob(filepath.Join(c.dir, "bundle*.bin"))
			common := append([]string{"--keys", filepath.Join(c.dir, "keys.jwks")}, files...)
			_, d := diagnoseLikeVerify(t, slices.Concat(common, c.Args))
			t.Log("as the case says:", d.Verdict)
			at := slices.Index(c.Args, "--peer")
			if at < 0 {
				return
			}
			// Once without the peer, and once with no flag at all.
			for _, args := range [][]string{slices.Delete(slices.Clone(c.Args), at, at+2), nil} {
				status, d := diagnoseLikeVerify(t, slices.Concat(common, args))
				t.Log(args, d.Verdict)
				if status == 0 {
					return
				}
				named++
				if !strings.Contains(d.Verdict, "--peer "+c.Args[at+1]) || strings.Contains(d.Verdict, "departs from") {
					t.Errorf("with %q the verdict does not explain %s: %s", args, c.Args[at+1], d.Verdict)
				}
				if d.Works != (c.Expect == "accept") {
					t.Errorf("with %q, works is %v for a case to %s: %s", args, d.Works, c.Expect, d.Verdict)
				}
				if d.Works {
					mustRun(t, nil, shellWords(t, d.Command)[1:]...)
				}
			}
		})
	}
	if named == 0 {
		t.Error("no case needed a peer")
	}
}

// shellWords has a shell split a command line.
func shellWords(t *testing.T, line string) []string {
	t.Helper()
	if !strings.ContainsAny(line, `'"\`) {
		return strings.Fields(line)
	}
	shell, err := exec.LookPath("bash")
	if err != nil {
		t.Skip("no bash to read the command")
	}
	out, err := exec.Command(shell, "-c", `printf '%s\0' `+line).Output()
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	return strings.Split(strings.TrimSuffix(string(out), "\x00"), "\x00")
}

func TestDiagnoseQuotesItsCommand(t *testing.T) {
	t.Chdir(t.TempDir())
	const keyFile = "my keys.jwks"
	mustRun(t, nil, "keygen", "--keys", keyFile, "--kid", "mac", "--alg", "HS256", "--eid", "ipn:1.0")
	plain := mustRun(t, []byte("hello"), "create", "--source", "ipn:1.1", "--dest", "ipn:2.1")
	signed := mustRun(t, plain, "sign", "--keys", keyFile, "--peer", "ion-4")
	for _, name := range []string{"it's $HOME; *", "-dash", "two\nlines é\x1b"} {
		if err := os.WriteFile(name, signed, 0o600); err != nil {
			t.Skip(err)
		}
		_, d := diagnoseLikeVerify(t, []string{"--keys", keyFile, "--max-blocks", "9", "--", name})
		words := shellWords(t, d.Command)
		want := []string{"bpsec", "verify", "--keys", keyFile, "--max-blocks", "9", "--peer", "ion-4"}
		if len(words) <= len(want) || !slices.Equal(words[:len(want)], want) || words[len(words)-1] != name {
			t.Fatalf("a shell reads %s as %q", d.Command, words)
		}
		mustRun(t, nil, words[1:]...)
	}
}
