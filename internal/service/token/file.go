package token

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/tilecast/tilecast/internal/host/durable"
	"github.com/tilecast/tilecast/internal/host/textfile"
)

const format = 1

type file struct {
	Format int     `json:"format"`
	Tokens []entry `json:"tokens"`
}

type entry struct {
	Holder
	SHA256 string `json:"sha256"`
}

func validName(name string) bool {
	for i, r := range name {
		if !unicode.In(r, unicode.L, unicode.N) && (i == 0 || !unicode.IsMark(r) && !strings.ContainsRune("._@-", r)) {
			return false
		}
	}
	return name != "" && utf8.RuneCountInString(name) <= 64 && len(name) <= 128 // the stack's limit on a sensor's name
}

func (h Holder) validate() error {
	if !validName(h.Name) {
		return fmt.Errorf("name %q: use up to 64 letters, digits and . _ @ - (128 bytes), starting with a letter or digit", h.Name)
	}
	if h.Role != Sensor && h.Role != Vehicle && h.Role != Operator {
		return fmt.Errorf("role %q: use sensor, vehicle or operator", h.Role)
	}
	return nil
}

func read(path string) (file, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return file{}, fmt.Errorf("tokens: %w (`tilecast token add` makes the file)", err)
	}
	var f file
	if raw, err = textfile.Decode(raw); err == nil {
		err = json.Unmarshal(raw, &f)
	}
	if err != nil {
		return file{}, fmt.Errorf("tokens: %s is not a token file: %w", path, err)
	}
	if f.Format != format {
		return file{}, fmt.Errorf("tokens: %s has format %d; this version reads format %d", path, f.Format, format)
	}
	for i, e := range f.Tokens {
		if err := e.validate(); err != nil {
			return file{}, fmt.Errorf("tokens: %s, entry %d: %w", path, i+1, err)
		}
		if sum, err := hex.DecodeString(e.SHA256); err != nil || len(sum) != sha256.Size {
			return file{}, fmt.Errorf("tokens: %s, entry %d: sha256 must be 64 hex digits", path, i+1)
		}
	}
	return f, nil
}

// Add issues a token and stores its hash, making the file if need be.
func Add(path string, holder Holder) (string, error) {
	if err := holder.validate(); err != nil {
		return "", err
	}
	secret := "tc_" + rand.Text()
	return secret, edit(path, func(f *file) error {
		if slices.ContainsFunc(f.Tokens, func(e entry) bool { return e.Name == holder.Name }) {
			return fmt.Errorf("%s already has a token named %q; remove it first", path, holder.Name)
		}
		f.Tokens = append(f.Tokens, entry{holder, Hash(secret)})
		return nil
	})
}

// Remove revokes a token.
func Remove(path, name string) error {
	return edit(path, func(f *file) error {
		before := len(f.Tokens)
		f.Tokens = slices.DeleteFunc(f.Tokens, func(e entry) bool { return e.Name == name })
		if len(f.Tokens) == before {
			return fmt.Errorf("%s has no token named %q", path, name)
		}
		return nil
	})
}

// List returns the holders, in the order that they were added.
func List(path string) ([]Holder, error) {
	f, err := read(path)
	holders := make([]Holder, len(f.Tokens))
	for i, e := range f.Tokens {
		holders[i] = e.Holder
	}
	return holders, err
}

// edit changes the file under a lock, so that two commands at once lose no token.
func edit(path string, change func(*file) error) error {
	lock := path + ".lock"
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		err := os.Mkdir(lock, 0o700)
		if err == nil {
			break
		}
		if !errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("tokens: cannot write beside %s: %w", path, err)
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("tokens: %s is being changed by another command; if none runs, remove %s", path, lock)
		}
	}
	defer os.Remove(lock)

	f, err := read(path)
	if errors.Is(err, fs.ErrNotExist) {
		f, err = file{Format: format}, nil
	}
	if err != nil {
		return err
	}
	if err := change(&f); err != nil {
		return err
	}
	raw, err := json.MarshalIndent(f, "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(path, append(raw, '\n'))
}
