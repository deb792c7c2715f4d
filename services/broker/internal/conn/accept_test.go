package conn

import (
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

func TestAHandshakeHoldsATurnOnlyWhileItComputes(t *testing.T) {
	site := httptest.NewTLSServer(nil) // for its certificate
	defer site.Close()
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer tcp.Close()
	var listener *paced
	taken := make(chan int, 1)
	secure := site.TLS.Clone()
	secure.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
		taken <- len(listener.turns)
		return site.TLS, nil
	}
	listener = Paced(tcp, secure).(*paced)
	// accept returns the client's end, and why the broker refuses the connection.
	accept := func() (net.Conn, chan string) {
		peer, err := net.Dial("tcp", tcp.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = peer.Close() })
		_ = peer.SetDeadline(time.Now().Add(time.Minute))
		socket, err := listener.Accept()
		if err != nil {
			t.Fatal(err)
		}
		refusal := make(chan string, 1)
		go func() {
			defer socket.Close()
			_, _, why := new(Server).New(socket).ReadConnect()
			refusal <- string(why)
		}()
		return peer, refusal
	}
	for range cap(listener.turns) {
		broken, refusal := accept()
		if _, _ = io.WriteString(broken, "this is not TLS"); <-refusal != "no_connect" {
			t.Error("a failed handshake is not refused as no_connect")
		}
		slow, _ := accept()
		_, _ = io.WriteString(slow, "\x16\x03\x01\x01\x00") // the header of a record whose body never comes
	}
	peer, refusal := accept()
	trust := site.Client().Transport.(*http.Transport).TLSClientConfig
	_, err = io.WriteString(tls.Client(peer, &tls.Config{RootCAs: trust.RootCAs, ServerName: "example.com"}), "\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01a")
	if err != nil {
		t.Fatal(err)
	}
	if n := <-taken; n == 0 {
		t.Error("the handshake computed without a turn")
	}
	if why := <-refusal; why != "" {
		t.Errorf("refused as %s", why)
	}
}
