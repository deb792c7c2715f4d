// Package token issues and checks the secrets of sensors, vehicles and
// operators. Only their hashes are stored.
package token

import (
	"crypto/sha256"
	"encoding/hex"
	"log/slog"
	"strings"

	"github.com/tilecast/tilecast/internal/service/reload"
)

// Role says what the holder of a token may do.
type Role string

// The roles.
const (
	Sensor   Role = "sensor"
	Vehicle  Role = "vehicle"
	Operator Role = "operator"
)

// Holder is who a token was issued to.
type Holder struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
}

// Set is the tokens of a file, which is read again when it changes.
type Set struct {
	byHash *reload.Value[map[string]Holder]
}

// Open reads a token file. An empty path gives a nil Set, which knows nobody.
func Open(path string, log *slog.Logger) (*Set, error) {
	if path == "" {
		return nil, nil
	}
	byHash, err := reload.New(log, func() (*map[string]Holder, error) {
		f, err := read(path)
		if err != nil {
			return nil, err
		}
		holders := make(map[string]Holder, len(f.Tokens))
		for _, e := range f.Tokens {
			holders[strings.ToLower(e.SHA256)] = e.Holder
		}
		return &holders, nil
	}, path)
	if err != nil {
		return nil, err
	}
	return &Set{byHash}, nil
}

// Lookup returns the holder of a token.
func (s *Set) Lookup(secret string) (Holder, bool) { return s.LookupHash(Hash(secret)) }

// LookupHash returns the holder of the token with that hash, so that a
// connection can be checked again without keeping its secret.
func (s *Set) LookupHash(hash string) (Holder, bool) {
	if s == nil {
		return Holder{}, false
	}
	holder, ok := (*s.byHash.Get())[hash]
	return holder, ok
}

// Hash is what is stored of a token. Tokens are random, so a fast hash is enough.
func Hash(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// Names returns the names of all tokens.
func (s *Set) Names() map[string]bool {
	names := map[string]bool{}
	for _, holder := range *s.byHash.Get() {
		names[holder.Name] = true
	}
	return names
}
