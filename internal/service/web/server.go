// Package web is the HTTP server of the services: health, metrics, errors and
// access. Several services can share one, as they do in an edge.
package web

import (
	"context"
	"crypto/tls"
	_ "embed"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/service/nonblock"
)

// OpenAPI describes the routes of all services.
//
//go:embed openapi.yaml
var OpenAPI []byte

const (
	requestTimeout = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	drainTimeout   = 5 * time.Second
	maxHeaderBytes = 32 << 10
)

// Config says where a service answers.
type Config struct {
	Addr string
	// Metrics, where set, is an address that answers /metrics and nothing else. Addr then lacks that route.
	Metrics string
	TLS     certs.Files
	Log     *slog.Logger
	// Shared, where set, is used in place of Addr, Metrics and TLS.
	Shared *Server
}

// Service is one service's share of a server.
type Service struct {
	Name    string
	Handler http.Handler
	// Prefixes are the beginnings of the paths that go to Handler. The longest wins.
	Prefixes []string
	// Ready says why a warning would not get through. Nil means that it always would.
	Ready func(context.Context) error
	// WantsTraffic, where set, says why callers should go to another replica. It serves /trafficz.
	WantsTraffic func(context.Context) error
	// Metrics, where set, join the server's.
	Metrics prometheus.Gatherer
}

// Server answers for one or more services.
type Server struct {
	listener net.Listener
	// forMetrics is nil where listener has /metrics too.
	forMetrics net.Listener
	mutual     bool
	log        *slog.Logger
	mounted    chan Service
	services   []Service
	metrics    http.Handler
}

// Host answers for a service until ctx ends, and then lets requests finish.
func Host(ctx context.Context, cfg Config, service Service) error {
	if cfg.Shared != nil {
		cfg.Shared.mounted <- service
		<-ctx.Done()
		return nil
	}
	s, err := Listen(cfg, 1)
	if err != nil {
		return err
	}
	s.mounted <- service
	return s.Serve(ctx)
}

// Listen binds the address of a server for so many services.
func Listen(cfg Config, services int) (*Server, error) {
	log := Logger(cfg.Log)
	// Probes carry no certificate, so ServeHTTP asks for it on the other routes.
	secure, err := cfg.TLS.Server(tls.VerifyClientCertIfGiven, log)
	if err != nil {
		return nil, err
	}
	s := &Server{mutual: cfg.TLS.ClientCA != "", log: log, mounted: make(chan Service, services)}
	if s.listener, err = listen(cfg.Addr, secure); err != nil {
		return nil, fmt.Errorf("--http: %w", err)
	}
	if cfg.Metrics != "" {
		if s.forMetrics, err = listen(cfg.Metrics, secure); err != nil {
			_ = s.Close()
			return nil, fmt.Errorf("--metrics: %w", err)
		}
	}
	return s, nil
}

func listen(addr string, secure *tls.Config) (net.Listener, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	if listener = nonblock.Listener(listener); secure != nil { // for a connection that becomes a WebSocket
		listener = tls.NewListener(listener, secure)
	}
	return listener, nil
}

// Logger returns log, or one that discards where log is nil.
func Logger(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return log
}

// Addr returns the address that the server is bound to.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Close frees the addresses of a server that will not serve.
func (s *Server) Close() error {
	if s.forMetrics != nil {
		_ = s.forMetrics.Close()
	}
	return s.listener.Close()
}

// Serve answers from when all services have arrived until ctx ends.
func (s *Server) Serve(ctx context.Context) error {
	defer s.Close()
	process := prometheus.NewRegistry()
	process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	all := prometheus.Gatherers{process}
	for range cap(s.mounted) {
		select {
		case service := <-s.mounted:
			s.services = append(s.services, service)
			if service.Metrics != nil {
				all = append(all, service.Metrics)
			}
		case <-ctx.Done():
			return nil
		}
	}
	slices.SortFunc(s.services, func(a, b Service) int { return strings.Compare(a.Name, b.Name) })
	s.metrics = promhttp.HandlerFor(all, promhttp.HandlerOpts{DisableCompression: true})

	var unused sync.Map // connections that have sent nothing, which Shutdown would wait 5 s for
	server := &http.Server{
		Handler:        s,
		ReadTimeout:    requestTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
		BaseContext: func(l net.Listener) context.Context {
			return context.WithValue(context.WithValue(context.Background(), drainKey{}, ctx), metricsKey{}, l == s.forMetrics)
		},
		ConnState: func(conn net.Conn, state http.ConnState) {
			if state == http.StateNew {
				unused.Store(conn, nil)
			} else {
				unused.Delete(conn)
			}
		},
	}
	s.log.Info("listening", "http", s.Addr().String())
	failed := make(chan error, 2)
	go func() { failed <- server.Serve(s.listener) }()
	if s.forMetrics != nil {
		s.log.Info("listening", "metrics", s.forMetrics.Addr().String())
		go func() { failed <- server.Serve(s.forMetrics) }()
	}
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	defer time.AfterFunc(200*time.Millisecond, func() {
		unused.Range(func(conn, _ any) bool { _ = conn.(net.Conn).Close(); return true })
	}).Stop()
	drain, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	if server.Shutdown(drain) != nil {
		_ = server.Close()
	}
	return nil
}

type (
	drainKey struct{}
	// metricsKey is true in a request that came to the address for metrics.
	metricsKey struct{}
)

// Draining is closed when the server is stopping. A handler that streams must then return.
func Draining(r *http.Request) <-chan struct{} {
	if ctx, ok := r.Context().Value(drainKey{}).(context.Context); ok {
		return ctx.Done()
	}
	return nil
}

// ServeHTTP answers the common routes, and hands the others to their service.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch path := r.URL.Path; {
	case s.forMetrics != nil && r.Context().Value(metricsKey{}) != (path == "/metrics"):
		WriteProblem(w, http.StatusNotFound, "/metrics is at the address of --metrics, and all other routes are at that of --http")
	case path == "/healthz":
		_, _ = w.Write([]byte("ok\n"))
	case path == "/readyz":
		s.check(w, r, func(service Service) func(context.Context) error { return service.Ready })
	case path == "/trafficz":
		s.check(w, r, func(service Service) func(context.Context) error { return service.WantsTraffic })
	case s.mutual && len(r.TLS.VerifiedChains) == 0:
		WriteProblem(w, http.StatusUnauthorized, "this service needs a TLS client certificate")
	case path == "/metrics":
		s.metrics.ServeHTTP(w, r)
	case path == "/openapi.yaml":
		w.Header().Set("Content-Type", "application/yaml")
		_, _ = w.Write(OpenAPI)
	default:
		var handler http.Handler = http.HandlerFunc(notFound)
		longest := 0
		for i := range s.services {
			for _, prefix := range s.services[i].Prefixes {
				if len(prefix) > longest && strings.HasPrefix(path, prefix) {
					handler, longest = s.services[i].Handler, len(prefix)
				}
			}
		}
		handler.ServeHTTP(w, r)
	}
}

// check answers a probe with what one of each service's checks says.
func (s *Server) check(w http.ResponseWriter, r *http.Request, of func(Service) func(context.Context) error) {
	var errs []error
	for _, service := range s.services {
		if of(service) == nil {
			continue
		}
		if err := of(service)(r.Context()); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", service.Name, err))
		}
	}
	if err := errors.Join(errs...); err != nil {
		WriteProblem(w, http.StatusServiceUnavailable, strings.ReplaceAll(err.Error(), "\n", "; "))
		return
	}
	_, _ = w.Write([]byte("ready\n"))
}
