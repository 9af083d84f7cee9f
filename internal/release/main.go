// Command release builds the release archives and their checksums. Run it at
// the top of a git clone:
//
//	go run ./internal/release [-o FOLDER] [-check] [OS/ARCH]...
//
// One commit and one version of Go always give the same bytes.
package main

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"path/filepath"
)

func main() {
	out := flag.String("o", "dist", "write the archives to this `folder`")
	check := flag.Bool("check", false, "build nothing; type-check every package and test for each target")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "Usage: go run ./internal/release [flags] [TARGET]...\nTargets, by default all: %v\n", allTargets)
		flag.PrintDefaults()
	}
	flag.Parse()

	targets, err := selectTargets(flag.Args())
	switch {
	case err != nil:
	case *check:
		err = typeCheck(".", targets)
	default:
		err = release(*out, targets)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

func release(out string, targets []target) error {
	sources, err := sourceFiles()
	if err != nil {
		return err
	}
	var outputs []file
	var first stamp
	var sums bytes.Buffer
	for i, t := range targets {
		fmt.Fprintln(os.Stderr, "building", t)
		program, built, err := t.build()
		if err != nil {
			return err
		}
		if i == 0 {
			first = built
		} else if built.version != first.version {
			return fmt.Errorf("the clone went from %s to %s during the build; start again", first.version, built.version)
		}
		help, err := helpFiles(built)
		if err != nil {
			return err
		}
		archive, err := pack(t, built, append(append(help, sources...), program))
		if err != nil {
			return err
		}
		outputs = append(outputs, archive)
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(archive.data), archive.name)
	}

	// Nothing is written earlier: a new file in the clone would mark the next build as dirty.
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	for _, f := range append(outputs, file{name: "SHA256SUMS", data: sums.Bytes()}) {
		if err := os.WriteFile(filepath.Join(out, f.name), f.data, 0o644); err != nil {
			return err
		}
	}
	_, err = sums.WriteTo(os.Stdout)
	return err
}
