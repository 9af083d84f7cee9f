package main

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/internal/testenv"
)

// shell runs script as a user would type it, in a folder that holds only photo.jpg.
func shell(t *testing.T, script string) string {
	t.Helper()
	cmd := exec.Command(testenv.Tool(t, "bash"), "-euo", "pipefail", "-c", script)
	cmd.Dir = t.TempDir()
	if err := os.WriteFile(filepath.Join(cmd.Dir, "photo.jpg"), make([]byte, 48213), 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s\n%s", err, script, out)
	}
	return string(out)
}

func TestHelpExamples(t *testing.T) {
	example := regexp.MustCompile(`(?s)\nExamples:\n(.*?)\n\n\S`)
	names := regexp.MustCompile(`(?m)^([a-z]+)\t`)
	var check func(t *testing.T, path ...string)
	check = func(t *testing.T, path ...string) {
		t.Parallel()
		found := example.FindSubmatch(mustRun(t, nil, append(path, "--help")...))
		if found == nil || !strings.Contains(string(found[1]), strings.Join(path, " ")) {
			t.Fatal("the help has no example of this command")
		}
		shell(t, string(found[1]))

		completions := mustRun(t, nil, append(append([]string{"__complete"}, path...), "")...)
		children := names.FindAllSubmatch(completions, -1)
		if len(path) == 0 && len(children) == 0 {
			t.Fatal("found no commands")
		}
		for _, child := range children {
			if name := string(child[1]); name != "help" && name != "completion" {
				t.Run(name, func(t *testing.T) { check(t, append(path[:len(path):len(path)], name)...) })
			}
		}
	}
	check(t)
}

// TestManual runs each page's shell blocks in order. What a text block shows
// must be in their output, but for times.
func TestManual(t *testing.T) {
	blocks := regexp.MustCompile("(?s)```(sh|text)\n(.*?)```")
	goTool := regexp.MustCompile(`(?m)^go (test|install) .*$`)
	times := regexp.MustCompile(`\d{4}-\d\d-\d\d[ T][\d:.]+|sequence \d+`)
	pages, _ := fs.Glob(os.DirFS(testenv.Root(t)), "docs/*.md")
	for _, page := range append(pages, "README.md") {
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			text := map[string][]string{}
			for _, block := range blocks.FindAllStringSubmatch(string(readFile(t, filepath.Join(testenv.Root(t), page))), -1) {
				text[block[1]] = append(text[block[1]], block[2])
			}
			if len(text["sh"]) == 0 {
				return
			}
			script := strings.ReplaceAll(strings.Join(text["sh"], ""), "go run ./cmd/bpsec", "bpsec")
			out := times.ReplaceAllString(shell(t, goTool.ReplaceAllString(script, "")), "")
			for _, shown := range text["text"] {
				if !strings.Contains(out, times.ReplaceAllString(shown, "")) {
					t.Errorf("the page shows\n%s\nbut its commands print\n%s", shown, out)
				}
			}
		})
	}
}
