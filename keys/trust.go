package keys

import (
	"os"

	"github.com/bundleseal/bpsec/internal/certs"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/textfile"
)

// Trust says which certificates to believe: those that lead to one of its
// anchors, less those on its deny list. The system's roots play no part. It
// never changes, so it is safe for concurrent use. Nil believes none.
type Trust certs.Store

// LoadTrust reads files of trust anchors and deny lists. Either may be absent.
//
// A file of anchors holds one or more certificates, in PEM or DER. A deny list
// holds certificates, revocation lists, PEM public keys, or SHA-256 fingerprints
// of certificates, one to a line. It applies to every certificate on a path,
// and to loaded keys as well.
func LoadTrust(anchorFiles, denyFiles []string) (*Trust, error) {
	var store certs.Store
	if err := loadEach(anchorFiles, "trust anchors", store.AddAnchors); err != nil {
		return nil, err
	}
	if err := loadEach(denyFiles, "deny list", store.AddDenied); err != nil {
		return nil, err
	}
	return (*Trust)(&store), nil
}

// ParseTrust is [LoadTrust] for the content of one file of each kind. Either may be nil.
func ParseTrust(anchors, denied []byte) (*Trust, error) {
	var store certs.Store
	if anchors != nil {
		if err := store.AddAnchors(anchors); err != nil {
			return nil, fault.Errorf(fault.ErrConfig, "trust anchors: %w", err)
		}
	}
	if denied != nil {
		if err := store.AddDenied(denied); err != nil {
			return nil, fault.Errorf(fault.ErrConfig, "deny list: %w", err)
		}
	}
	return (*Trust)(&store), nil
}

func loadEach(paths []string, what string, add func([]byte) error) error {
	for _, path := range paths {
		data, err := readFile(path, os.O_RDONLY)
		if err != nil {
			return fault.Errorf(fault.ErrConfig, "%s: %w", what, err)
		}
		if err := add(data); err != nil {
			return fault.Errorf(fault.ErrConfig, "%s %s: %w", what, textfile.Escape(path), err)
		}
	}
	return nil
}
