package cli

import (
	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/bundle"
)

// limitFlags bound what input can make a command do. Zero is the library's default.
type limitFlags struct {
	bundle     bundle.Limits
	reassembly int64
}

func (f *limitFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Var(countValue(&f.bundle.Blocks), "max-blocks", "limit the blocks in a bundle (default 256)")
	flags.Var(sizeValue(&f.bundle.BlockSize), "max-block-size", "limit a block other than the payload (default 4MiB)")
	flags.Var(sizeValue(&f.bundle.BundleSize), "max-bundle-size", "limit a bundle (default 1TiB)")
}

func (f *limitFlags) registerReassembly(cmd *cobra.Command) {
	f.reassembly = defaultReassemblySpace
	flags := cmd.Flags()
	flags.Var(countValue(&f.bundle.Fragments), "max-fragments", "limit the fragments of one bundle (default 1048576)")
	flags.Var(sizeValue(&f.reassembly), "max-reassembly", "limit the memory for waiting fragments (default 1GiB)")
}
