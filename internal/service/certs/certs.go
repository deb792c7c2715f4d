// Package certs makes TLS configurations from PEM files that may be replaced
// while the program runs.
package certs

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"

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
	current, err := reload.New(log, func() (*tls.Config, error) {
		pair, err := f.pair()
		if err != nil {
			return nil, err
		}
		config := &tls.Config{Certificates: []tls.Certificate{*pair}, MinVersion: tls.VersionTLS12}
		if f.ClientCA != "" {
			config.ClientAuth = auth
			config.ClientCAs, err = pool("--tls-client-ca", f.ClientCA)
		}
		return config, err
	}, f.Cert, f.Key, f.ClientCA)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:         tls.VersionTLS12,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return current.Get(), nil },
	}, nil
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
