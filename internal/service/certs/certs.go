// Package certs makes TLS configurations from PEM files that may be replaced
// while the program runs.
package certs

import (
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"github.com/tilecast/tilecast/internal/service/reload"
)

// Files names a service's PEM files. The zero value means no TLS.
type Files struct {
	// Cert and Key are shown to clients, and to servers that ask.
	Cert, Key string
	// ClientCA, where set, must have signed every client's certificate.
	ClientCA string
	// CA signed the servers that this service calls; empty means the system's roots.
	CA string
}

// Server returns the configuration of a listener, or nil without a certificate.
// With a ClientCA, clients are held to auth.
func (f Files) Server(auth tls.ClientAuthType, log *slog.Logger) (*tls.Config, error) {
	if f.Cert == "" && f.Key == "" {
		if f.ClientCA != "" {
			return nil, errors.New("--tls-client-ca needs --tls-cert and --tls-key")
		}
		return nil, nil
	}
	current, err := reload.New(log, func() (*serverConfigs, error) {
		pair, err := f.pair()
		if err != nil {
			return nil, err
		}
		config := &tls.Config{Certificates: []tls.Certificate{*pair}, MinVersion: tls.VersionTLS12}
		if f.ClientCA != "" {
			config.ClientAuth = auth
			if config.ClientCAs, err = pool("--tls-client-ca", f.ClientCA); err != nil {
				return nil, err
			}
		}
		key, err := f.ticketKey(pair)
		shared := config.Clone()
		shared.SetSessionTicketKeys([][32]byte{key})
		return &serverConfigs{tls12: config, tls13: shared}, err
	}, f.Cert, f.Key, f.ClientCA)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
			if slices.Contains(hello.SupportedVersions, tls.VersionTLS13) {
				return current.Get().tls13, nil
			}
			return current.Get().tls12, nil
		},
	}, nil
}

// serverConfigs differ in who can read their session tickets. In TLS 1.3 every
// process with the same files can, so a session resumes on any replica. A ticket
// of TLS 1.2 holds the traffic's own secret, so its key stays random and in this process.
type serverConfigs struct{ tls12, tls13 *tls.Config }

// ticketKey changes with the certificate, and with the clients' CA, since a
// ticket stands in for a client's certificate.
func (f Files) ticketKey(pair *tls.Certificate) (key [32]byte, err error) {
	secret, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	var clientCA []byte
	if err == nil && f.ClientCA != "" {
		clientCA, err = os.ReadFile(f.ClientCA)
	}
	if err != nil {
		return key, err
	}
	derived, err := hkdf.Key(sha256.New, secret, slices.Concat(pair.Certificate[0], clientCA), "tilecast session tickets", len(key))
	copy(key[:], derived)
	return key, err
}

// Client returns a function that gives the configuration for the next
// connection to a server.
func (f Files) Client(log *slog.Logger) (func() *tls.Config, error) {
	current, err := reload.New(log, func() (*tls.Config, error) {
		config := &tls.Config{MinVersion: tls.VersionTLS12}
		if f.Cert != "" || f.Key != "" {
			pair, err := f.pair()
			if err != nil {
				return nil, err
			}
			config.Certificates = []tls.Certificate{*pair}
		}
		var err error
		if f.CA != "" {
			config.RootCAs, err = pool("--tls-ca", f.CA)
		}
		return config, err
	}, f.Cert, f.Key, f.CA)
	if err != nil {
		return nil, err
	}
	return current.Get, nil
}

func (f Files) pair() (*tls.Certificate, error) {
	if f.Cert == "" || f.Key == "" {
		return nil, errors.New("--tls-cert and --tls-key go together")
	}
	pair, err := tls.LoadX509KeyPair(f.Cert, f.Key)
	if err != nil {
		return nil, fmt.Errorf("certificate %s with key %s: %w", f.Cert, f.Key, err)
	}
	return &pair, nil
}

func pool(flag, path string) (*x509.CertPool, error) {
	pem, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s: %s holds no PEM certificate", flag, path)
	}
	return roots, nil
}
