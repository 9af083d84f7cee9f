package rfc9172

import (
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/rfc9173"
	"github.com/bundleseal/bpsec/suite"
)

// trace gives the job the input of the check that has just run, if the suite can show it.
func (p *processor) trace(s *securityBlock, t *suite.Target) {
	d, ok := s.suite.(rfc9173.Describer)
	if !ok || !s.suite.Provides(s.Service) {
		return
	}
	in := protocol.Input{Block: s.Number, Target: t.Number}
	if in.Use = d.Describe(&in, &s.Block, t); in.Use != "" {
		p.job.Trace(in)
	}
}
