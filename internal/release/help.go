package main

import (
	"bytes"
	"io"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"

	"github.com/bundleseal/bpsec/internal/cli"
)

// helpFiles returns the manual pages and the completion scripts.
func helpFiles(built stamp) ([]file, error) {
	root := cli.Command()
	root.DisableAutoGenTag = true
	files, err := manualPages(root, built)
	if err != nil {
		return nil, err
	}
	for name, generate := range map[string]func(io.Writer) error{
		"bpsec.bash": func(w io.Writer) error { return root.GenBashCompletionV2(w, true) },
		"bpsec.fish": func(w io.Writer) error { return root.GenFishCompletion(w, true) },
		"bpsec.ps1":  root.GenPowerShellCompletionWithDesc,
		"_bpsec":     root.GenZshCompletion,
	} {
		var script bytes.Buffer
		if err := generate(&script); err != nil {
			return nil, err
		}
		files = append(files, file{name: "completions/" + name, data: script.Bytes()})
	}
	return files, nil
}

// manualPages returns a page for cmd and for each command under it.
func manualPages(cmd *cobra.Command, built stamp) ([]file, error) {
	// Cobra reads help as Markdown, which would reflow a table and drop the stars of "ipn:*.*".
	paragraphs := strings.Split(cmd.Long, "\n\n")
	for i, p := range paragraphs {
		if strings.Contains("\n"+p, "\n ") {
			paragraphs[i] = "```\n" + p + "\n```"
		} else {
			paragraphs[i] = escapeMarkdown(p)
		}
	}
	cmd.Long = strings.Join(paragraphs, "\n\n")
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		_, usage := pflag.UnquoteUsage(f)
		f.Usage = escapeMarkdown(usage)
	})

	var page bytes.Buffer
	header := &doc.GenManHeader{Date: &built.time, Source: "bpsec " + built.version, Manual: "bpsec manual"}
	if err := doc.GenMan(cmd, header, &page); err != nil {
		return nil, err
	}
	pages := []file{{name: "man/man1/" + strings.ReplaceAll(cmd.CommandPath(), " ", "-") + ".1", data: page.Bytes()}}
	for _, child := range cmd.Commands() {
		if !child.IsAvailableCommand() {
			continue
		}
		more, err := manualPages(child, built)
		if err != nil {
			return nil, err
		}
		pages = append(pages, more...)
	}
	return pages, nil
}

var markup = regexp.MustCompile("[\\\\`*_\\[\\]<>|~&]")

func escapeMarkdown(text string) string { return markup.ReplaceAllString(text, `\$0`) }
