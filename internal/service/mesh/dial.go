package mesh

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tilecast/tilecast/internal/service/certs"
)

var validEdge = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// EdgeName checks the name that keeps an edge's subjects and state apart from others'.
func EdgeName(edge string) (string, error) {
	edge = cmp.Or(edge, "default")
	if !validEdge.MatchString(edge) {
		return "", fmt.Errorf("--edge-name %q: use up to 64 ASCII letters, digits, - and _", edge)
	}
	return edge, nil
}

// EdgePrefix returns the beginning of the subjects that are one edge's own.
func EdgePrefix(edge string) (string, error) {
	edge, err := EdgeName(edge)
	return "tilecast.edge." + edge, err
}

// Dial connects to NATS, in the background if it is not up yet, and for ever
// again. Nothing is buffered during an outage, since it would arrive stale.
func Dial(urls, name string, files certs.Files, log *slog.Logger) (*nats.Conn, error) {
	options := []nats.Option{
		nats.Name("tilecast " + name), nats.NoEcho(),
		nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(), nats.ReconnectBufSize(-1),
		nats.ReconnectWait(200 * time.Millisecond), nats.Timeout(time.Second),
		nats.PingInterval(time.Second), nats.MaxPingsOutstanding(3), nats.FlusherTimeout(time.Second),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				log.Warn("lost NATS", "error", err)
			}
		}),
		nats.ReconnectHandler(func(c *nats.Conn) { log.Info("connected to NATS", "server", c.ConnectedUrlRedacted()) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Warn("NATS", "error", err) }),
	}
	if strings.HasPrefix(urls, "tls://") {
		config, err := files.Client(log)
		if err != nil {
			return nil, err
		}
		secure := config().Clone()
		secure.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			if pairs := config().Certificates; len(pairs) > 0 {
				return &pairs[0], nil
			}
			return &tls.Certificate{}, nil
		}
		options = append(options, nats.Secure(secure))
	}
	conn, err := nats.Connect(urls, options...)
	if _, bad := errors.AsType[*url.Error](err); bad { // its text would show the password
		return nil, errors.New("not a list of URLs such as nats://HOST:4222")
	}
	return conn, err
}
