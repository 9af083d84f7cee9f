package policy

import "github.com/bundleseal/bpsec/keys"

func (l *loader) checkKeys(keys.Finder) {}
func (l *loader) lint()                 {}
