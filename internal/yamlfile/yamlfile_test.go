package yamlfile

import (
	"fmt"
	"strings"
	"testing"
)

func TestValues(t *testing.T) {
	for text, want := range map[string]string{
		"a: *": "*", "a: * # all": "*", "a: *:**": "*:**", "a: [dtn,ipn]:**": "[dtn,ipn]:**", "a: ipn:[1-5,9].*": "ipn:[1-5,9].*",
		"{b: *, a: ipn:[1-5,9].*}": "ipn:[1-5,9].*", `{a: "x, b: *"}`: "x, b: *", "a: 007": "007", "a: no": "no",
		"\ufeffA: x\r\n": "x", "\xff\xfea\x00:\x00 \x00x\x00": "x", "{\n\t\"a\": \"x\"\n}": "x", "a:\tx": "x",
		"---\na: x\n...\n": "x", "b: &n x\na: *n": "x", "b: &n {a: x}\n<<: *n": "x", "b: &n {a: x}\n<<: *n\na: y": "y",
	} {
		f := Parse([]byte(text))
		if got, _ := f.Text(f.Fields(f.Root, "a", "b")["a"]); got != want || f.Problems != nil {
			t.Errorf("%q: got %q, %v", text, got, f.Problems)
		}
	}
}

func TestProblems(t *testing.T) {
	bomb := "k0: &k0 [x, x]\n"
	for i := range 25 {
		bomb += fmt.Sprintf("k%d: &k%d [*k%d, *k%d]\n", i+1, i+1, i, i)
	}
	for text, want := range map[string]string{
		"# nothing": "1:1: the file is empty", "a: 1\nA: 2": `2:1: "A" is given twice`, "a: 1\n---\na: 2": "3:1: a second document",
		"a: 1\n---\n---\na: 2": "4:1: a second document", "a:\n\tb: 1": "2:1: this line is indented with a tab",
		"a: *.example": "1:4: YAML takes", "a: !x y": "1:4: tags", "a:\n": "1:1: the value is missing", "a: [x]": "1:4: expected a single",
		"{a: *, colur: x}": `1:8: unknown field "colur"; did you mean "colour"?`, "a: \"x": "this is not YAML",
		"a:\u00a0x": "1:3: a no-break space", "```yaml\na: x\n```": "1:1: this is a Markdown fence",
		bomb: "aliases stand for more", strings.Repeat("[", 9999): "nested", strings.Repeat("- ", 9999): "nested",
	} {
		f := Parse([]byte(text))
		f.Text(f.Fields(f.Root, "a", "colour")["a"])
		if len(f.Problems) != 1 || !strings.Contains(fmt.Sprintf("%d:%d: %s", f.Problems[0].Line, f.Problems[0].Column, f.Problems[0].Text), want) {
			t.Errorf("%.40q: got %v, want %s", text, f.Problems, want)
		}
	}
}
