package security

import (
	"crypto/ecdsa"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	maxFolderFiles = 1024
	maxFileBytes   = 64 << 10
	keySuffix      = ".key"
)

var certificateSuffixes = []string{".cert", ".oer", ".coer"}

// folder is what a PKI folder holds. It is immutable.
type folder struct {
	// authorities holds the roots too.
	authorities map[[8]byte]*Certificate
	// tickets are those with a key, the latest to start first.
	tickets []*ticket
	// others are the tickets of any station, with a key or not.
	others map[[8]byte]*Certificate
}

// ticket is an authorization ticket that this station can sign with.
type ticket struct {
	*Certificate
	name       string
	private    *ecdsa.PrivateKey
	chain      chain
	start, end time.Time
}

// readFile reads a certificate or a key, which are small.
func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if len(content) > maxFileBytes {
		return nil, fmt.Errorf("%s: above %d bytes, too large for a certificate or key", path, maxFileBytes)
	}
	return content, err
}

func isCertificateFile(name string) bool {
	return slices.Contains(certificateSuffixes, strings.ToLower(filepath.Ext(name)))
}

func keyName(certificateName string) string {
	return strings.TrimSuffix(certificateName, filepath.Ext(certificateName)) + keySuffix
}

// readFiles returns a folder's certificates and keys by name. It follows links
// and skips hidden names, as a mounted Kubernetes Secret needs.
func readFiles(dir string) (map[string]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	files := map[string]string{}
	for _, entry := range entries {
		name := entry.Name()
		if strings.HasPrefix(name, ".") || !isCertificateFile(name) && filepath.Ext(name) != keySuffix {
			continue
		}
		if len(files) == maxFolderFiles {
			return nil, fmt.Errorf("%s holds more than %d certificates and keys: remove the expired ones", dir, maxFolderFiles)
		}
		content, err := readFile(filepath.Join(dir, name))
		if err != nil {
			return nil, err
		}
		files[name] = string(content)
	}
	return files, nil
}

// parseFolder sorts certificates by what they are, whatever their names.
func parseFolder(dir string, files map[string]string) (*folder, error) {
	f := &folder{authorities: map[[8]byte]*Certificate{}, others: map[[8]byte]*Certificate{}}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if !isCertificateFile(name) {
			continue
		}
		path := filepath.Join(dir, name)
		c, err := ParseCertificate([]byte(files[name]))
		if err == nil {
			err = c.unusable
		}
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s: %w", path, err)
		case c.selfSigned() && !c.signedBy(c):
			return nil, fmt.Errorf("%s: the root's own signature is invalid", path)
		case c.issues():
			f.authorities[c.ID] = c
			continue
		}
		f.others[c.ID] = c
		if file, ok := files[keyName(name)]; ok {
			key, err := parseKey([]byte(file), c)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", keyName(path), err)
			}
			f.tickets = append(f.tickets, &ticket{Certificate: c, name: path, private: key})
		}
	}
	for _, t := range f.tickets {
		// A station may sign without holding its own issuers, but not against them.
		if t.chain = buildChain(t.Certificate, f.authority); t.chain.reason != "" && !t.chain.incomplete {
			return nil, fmt.Errorf("%s: receivers would refuse this ticket as %s", t.name, t.chain.reason)
		}
		t.chain.reason = ""
		t.start, t.end = t.chain.period()
	}
	slices.SortStableFunc(f.tickets, func(a, b *ticket) int {
		if order := b.start.Compare(a.start); order != 0 {
			return order
		}
		return b.end.Compare(a.end)
	})
	return f, nil
}

func (f *folder) authority(id [8]byte) *Certificate { return f.authorities[id] }

func (f *folder) hasRoot() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(f.authorities)), (*Certificate).selfSigned)
}

func (t *ticket) validAt(now time.Time) bool { return !now.Before(t.start) && now.Before(t.end) }

// coveredUntil returns when, from now on, there will first be no valid ticket. If
// there is none now, that is when the last one ended, or else now.
func (f *folder) coveredUntil(now time.Time) time.Time {
	until := now
	var ended time.Time
	for _, t := range slices.Backward(f.tickets) {
		if t.validAt(until) {
			until = t.end
		}
		if t.end.After(ended) && !t.end.After(now) {
			ended = t.end
		}
	}
	if until.Equal(now) && !ended.IsZero() {
		return ended
	}
	return until
}
