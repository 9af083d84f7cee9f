package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/bundleseal/bpsec/internal/diagnose"
	"github.com/bundleseal/bpsec/internal/textfile"
)

// A commandLine is a call of verify, for a person to paste into a shell.
type commandLine struct {
	flags  []givenFlag
	inputs []string
}

type givenFlag struct {
	name  string
	words []string
}

// verifyLine returns the call of verify that has cmd's inputs and flags, less its own.
func verifyLine(cmd *cobra.Command, inputs []string, own ...string) commandLine {
	line := commandLine{inputs: inputs}
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if slices.Contains(own, f.Name) {
			return
		}
		given, values := givenFlag{name: f.Name}, []string{f.Value.String()}
		if list, ok := f.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		for _, value := range values {
			switch f.NoOptDefVal {
			case "":
				given.words = append(given.words, "--"+f.Name, value)
			case value:
				given.words = append(given.words, "--"+f.Name)
			default:
				given.words = append(given.words, "--"+f.Name+"="+value)
			}
		}
		line.flags = append(line.flags, given)
	})
	return line
}

// with returns the line's text once the changes are made.
func (l commandLine) with(changes []diagnose.Flag) string {
	words := []string{"bpsec", "verify"}
	for _, f := range l.flags {
		if !slices.ContainsFunc(changes, func(c diagnose.Flag) bool { return c.Name == f.name }) {
			words = append(words, f.words...)
		}
	}
	for _, c := range changes {
		if c.Value != "" {
			words = append(words, "--"+c.Name, c.Value)
		}
	}
	if slices.ContainsFunc(l.inputs, func(name string) bool { return name != "-" && strings.HasPrefix(name, "-") }) {
		words = append(words, "--")
	}
	words = append(words, l.inputs...)
	for i, word := range words {
		words[i] = shellWord(word)
	}
	return strings.Join(words, " ")
}

// shellWord quotes a word for a POSIX shell. It may come from a bundle, so what
// a terminal must not get is spelled in octal.
func shellWord(word string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./:,+@"
	switch {
	case word != "" && strings.Trim(word, plain) == "":
		return word
	case textfile.Escape(word) == word:
		return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	quoted := []byte("$'")
	for _, c := range []byte(word) {
		if strings.IndexByte(plain, c) >= 0 {
			quoted = append(quoted, c)
		} else {
			quoted = fmt.Appendf(quoted, `\%03o`, c)
		}
	}
	return string(quoted) + "'"
}
