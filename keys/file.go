package keys

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/textfile"
)

// AddToFile adds keys to the JWK Set at path, creating it with mode 0600 if
// need be. It adds all of them or none, keeps whatever the file held, follows
// symbolic links, and is safe against concurrent runs. It refuses a key ID that
// is taken and a file in any other form. A file that everyone could read
// becomes private.
func AddToFile(path string, keys ...*Key) error {
	target, err := followLinks(path)
	if err != nil {
		return err
	}
	unlock, err := lock(target)
	if err != nil {
		return err
	}
	defer unlock()

	var data []byte
	old, err := os.Stat(target)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return err
	case !old.Mode().IsRegular():
		return fault.Errorf(fault.ErrConfig, "%s is not a regular file; name a key file", textfile.Escape(path))
	default:
		// Opening for writing honours a read-only file, which a rename would not.
		if data, err = readFile(target, os.O_RDWR); err != nil {
			return err
		}
	}
	if data, err = splice(data, keys); err != nil {
		return fault.Errorf(fault.ErrConfig, "%s is left as it was: %w", textfile.Escape(path), err)
	}
	return replace(target, data, old)
}

// followLinks is filepath.EvalSymlinks for a file that may not exist yet.
func followLinks(path string) (string, error) {
	for range 40 {
		dir, base := filepath.Split(path)
		dir, err := filepath.EvalSymlinks(dir + ".")
		if err != nil {
			return "", err
		}
		path = filepath.Join(dir, base)
		if info, _ := os.Lstat(path); info == nil || info.Mode()&fs.ModeSymlink == 0 {
			return path, nil
		}
		if path, err = os.Readlink(path); err != nil {
			return "", err
		}
		if !filepath.IsAbs(path) {
			path = dir + string(filepath.Separator) + path
		}
	}
	return "", &fs.PathError{Op: "open", Path: path, Err: errors.New("too many symbolic links")}
}

// splice inserts keys into the text of a JWK Set. Nothing else is rewritten,
// so nothing that we do not understand can be lost.
func splice(data []byte, keys []*Key) ([]byte, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("it is not a JWK Set: %w", err)
	}
	if len(bytes.TrimSpace(text)) == 0 {
		text = []byte("{\n  \"keys\": []\n}\n")
	}
	entries, end, err := findKeys(text)
	if err != nil {
		return nil, err
	}
	taken := make(map[string]bool)
	for _, entry := range entries {
		var head struct{ Kid string }
		if json.Unmarshal(entry, &head) == nil {
			taken[head.Kid] = true
		}
	}
	out := bytes.Clone(bytes.TrimRight(text[:end], " \t\n"))
	for i, k := range keys {
		if k.ID != "" && taken[k.ID] {
			return nil, fmt.Errorf("there is already a key with kid %.64q; choose another", k.ID)
		}
		taken[k.ID] = true
		j, err := jwkOf(k)
		if err != nil {
			return nil, err
		}
		entry, err := json.MarshalIndent(j, "    ", "  ")
		if err != nil {
			return nil, err
		}
		// One key that does not load would lock the user out of all the others.
		if err := new(loader).readJWKS(entry); err != nil {
			return nil, err
		}
		if len(entries)+i > 0 {
			out = append(out, ',')
		}
		out = append(append(out, "\n    "...), entry...)
	}
	return slices.Concat(out, []byte("\n  "), text[end:]), nil
}

// findKeys returns the entries of the "keys" array and the offset of its "]".
func findKeys(text []byte) (entries []json.RawMessage, end int, err error) {
	notSet := errors.New(`it is not a JWK Set with one "keys" array; name a new file, and import this one into it`)
	if bytes.TrimSpace(text)[0] != '{' {
		if !looksLikeJSON(bytes.TrimSpace(text)) && bytes.Contains(text, []byte(`"kty"`)) {
			return nil, 0, errTextBeforeJSON
		}
		return nil, 0, notSet
	}
	if err := json.Unmarshal(text, new(json.RawMessage)); err != nil {
		return nil, 0, jsonError(text, err)
	}
	d := json.NewDecoder(bytes.NewReader(text))
	if _, err := d.Token(); err != nil {
		return nil, 0, notSet
	}
	for d.More() {
		var value json.RawMessage
		token, err := d.Token()
		if err != nil || d.Decode(&value) != nil {
			return nil, 0, notSet
		}
		if name, _ := token.(string); !bytes.EqualFold([]byte(name), []byte("keys")) {
			continue
		}
		if end != 0 || value[0] != '[' || json.Unmarshal(value, &entries) != nil {
			return nil, 0, notSet
		}
		end = int(d.InputOffset()) - 1
	}
	if end == 0 {
		return nil, 0, notSet
	}
	return entries, end, nil
}

// replace puts data at path whole or not at all. old is nil for a new file.
func replace(path string, data []byte, old fs.FileInfo) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".keys-*")
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err == nil && old != nil && keepOwner(f, old) && old.Mode().Perm()&0o007 == 0 {
		err = f.Chmod(old.Mode().Perm())
	}
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return syncDir(filepath.Dir(path))
}
