package protocol

import "github.com/bundleseal/bpsec/suite"

// A Prober is a key finder that also wants a hand in each job of its node. It
// is how a diagnosis reaches [Job.Trace] and [Job.Suppose]. Its method names an
// internal type, so no program outside this module can be one.
type Prober interface {
	Probe(j *Job)
}

// A Supposer may change the parameters that a suite is about to check a block
// under. What holds then proves nothing about the bundle as it came.
type Supposer func(s suite.Suite, blk *suite.Block)
