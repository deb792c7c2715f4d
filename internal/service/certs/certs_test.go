package certs

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// selfSigned returns a file with a certificate and its key.
func selfSigned(t *testing.T) string {
	public, private, err := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{"edge"}, NotAfter: time.Now().Add(time.Hour)}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	path := filepath.Join(t.TempDir(), "pair.pem")
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	if err := errors.Join(err, certErr, keyErr, os.WriteFile(path, both, 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

func resumes(t *testing.T, client, server *tls.Config) bool {
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func(l net.Listener) {
		if conn, err := l.Accept(); err == nil {
			_, _ = conn.Write([]byte{1})
			conn.Close()
		}
	}(listener)
	conn, err := tls.Dial("tcp", listener.Addr().String(), client)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := io.ReadAll(conn); err != nil { // the ticket comes with the first read
		t.Fatal(err)
	}
	return conn.ConnectionState().DidResume
}

func TestWhereASessionResumes(t *testing.T) {
	pair, other := selfSigned(t), selfSigned(t)
	own := Files{Cert: pair, Key: pair}
	server := func(f Files) *tls.Config {
		config, err := f.Server(tls.VerifyClientCertIfGiven, slog.Default())
		if err != nil {
			t.Fatal(err)
		}
		return config
	}
	first := server(own)
	for name, c := range map[string]struct {
		version uint16
		second  *tls.Config
		want    bool
	}{
		"a replica":                 {tls.VersionTLS13, server(own), true},
		"another certificate":       {tls.VersionTLS13, server(Files{Cert: other, Key: other}), false},
		"another CA of clients":     {tls.VersionTLS13, server(Files{Cert: pair, Key: pair, ClientCA: other}), false},
		"TLS 1.2, a replica":        {tls.VersionTLS12, server(own), false},
		"TLS 1.2, the same process": {tls.VersionTLS12, first, true},
	} {
		client := &tls.Config{ServerName: "edge", RootCAs: x509.NewCertPool(), MaxVersion: c.version, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
		for _, path := range []string{pair, other} {
			trusted, _ := os.ReadFile(path)
			client.RootCAs.AppendCertsFromPEM(trusted)
		}
		resumes(t, client, first)
		if got := resumes(t, client, c.second); got != c.want {
			t.Errorf("%s: resumed is %v", name, got)
		}
	}
}
