package bench

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/gorilla/websocket"

	"github.com/tilecast/tilecast/internal/service/certs"
)

// access is how vehicles reach a contender. The zero value is a clean session on TCP at QoS 0.
type access struct {
	// TLS also makes an edge sign its warnings. CA is the file to trust, if not the system's.
	TLS       bool
	CA        string
	WebSocket bool
	QoS       byte
	Lasting   bool
}

func (a access) scheme() string {
	switch {
	case a.WebSocket:
		return "wss"
	case a.TLS:
		return "mqtts"
	}
	return "mqtt"
}

// dialer connects as an access says.
type dialer struct {
	access
	secure *tls.Config
}

func (a access) dialer() (dialer, error) {
	if !a.TLS {
		return dialer{access: a}, nil
	}
	config, err := certs.Files{CA: a.CA}.Client(nil)
	if err != nil {
		return dialer{}, err
	}
	secure := config().Clone()
	secure.CurvePreferences = []tls.CurveID{tls.X25519} // which every contender has
	return dialer{a, secure}, nil
}

// socket lies under a link's TLS or WebSocket, so that an epoll set can take its descriptor over.
type socket struct{ net.Conn }

// dial connects for HTTP.
func (d dialer) dial(address string) (*link, error) {
	tcp, err := net.DialTimeout("tcp", address, patience)
	if err != nil {
		return nil, err
	}
	_ = tcp.SetDeadline(time.Now().Add(patience))
	under := &socket{tcp}
	l := newLink(under)
	if d.TLS {
		config := d.secure.Clone()
		config.ServerName, _, _ = net.SplitHostPort(address)
		l = newLink(tls.Client(under, config))
	}
	l.socket = under
	return l, nil
}

// dialMQTT connects, and subscribes unless topic is empty.
func (d dialer) dialMQTT(address, id, topic string) (*link, error) {
	l, err := d.dial(address)
	if err != nil {
		return nil, err
	}
	if d.WebSocket {
		err = l.upgrade(address)
	}
	if err == nil {
		_, err = l.ask(connectPacket(id, d.Lasting), connack)
	}
	if err == nil && topic != "" {
		l.early, err = l.ask(subscribePacket(topic, d.QoS), suback)
	}
	if err != nil {
		_ = l.Close()
		return nil, err
	}
	return l, nil
}

func (l *link) upgrade(address string) error {
	under := l.Conn
	d := websocket.Dialer{
		Subprotocols: []string{"mqtt"}, ReadBufferSize: 1024, WriteBufferSize: 1024,
		NetDial: func(_, _ string) (net.Conn, error) { return under, nil },
	}
	frames, response, err := d.Dial("ws://"+address+"/mqtt", nil)
	if err != nil {
		return err
	}
	l.Conn = &webSocket{Conn: under, frames: frames}
	l.in.Reset(l.Conn)
	return response.Body.Close()
}

// webSocket is the bytes inside binary messages.
type webSocket struct {
	net.Conn
	frames *websocket.Conn
	unread []byte
}

func (s *webSocket) Read(b []byte) (n int, err error) {
	if len(s.unread) == 0 {
		_, s.unread, err = s.frames.ReadMessage()
	}
	n = copy(b, s.unread)
	s.unread = s.unread[n:]
	return n, err
}

func (s *webSocket) Write(b []byte) (int, error) {
	return len(b), s.frames.WriteMessage(websocket.BinaryMessage, b)
}

// The files that secure makes in a trial's folder.
const certFile, keyFile, pkiFolder = "cert.pem", "key.pem", "pki"

func (t *trial) path(name string) string { return filepath.Join(t.folder, name) }

// secure makes a P-256 certificate for loopback and a PKI for signing, and returns the access that uses them.
func (t *trial) secure() (access, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return access{}, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "tilecast bench"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
	}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	return access{TLS: true, CA: t.path(certFile)}, errors.Join(certErr, keyErr,
		os.WriteFile(t.path(certFile), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600),
		os.WriteFile(t.path(keyFile), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600),
		t.command(t.Program, "pki", "init", t.path(pkiFolder)).Run(),
	)
}
