package input

import (
	"bytes"
	"cmp"
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"

	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/internal/source/sensor/frame"
)

// listen takes posts at the URL's address, on its path or, without one, on any.
func (s *Source) listen(u *url.URL) error {
	if u.Port() == "" {
		return errors.New("want the address to listen on, such as http://127.0.0.1:8090")
	}
	listener, err := net.Listen("tcp", u.Host)
	if err != nil {
		return fmt.Errorf("listening for posts: %w", err)
	}
	if s.Token == "" && !web.IsLoopback(u.Host) {
		s.Log.Warn("whoever reaches this address can post objects, and so raise warnings: set --objects-token", "address", u.Host)
	}
	s.run = func(ctx context.Context, yield func(frame.Frame) bool) error {
		server := &http.Server{
			ReadTimeout: connectTimeout, ErrorLog: slog.NewLogLogger(s.Log.Handler(), slog.LevelDebug),
			Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if status, err := s.post(w, r, u.Path, yield); err != nil {
					web.WriteProblem(w, status, err.Error())
				} else {
					w.WriteHeader(status)
				}
			}),
		}
		defer context.AfterFunc(ctx, func() { _ = server.Close() })()
		s.Log.Info("listening for frames", "address", listener.Addr().String())
		if err := server.Serve(listener); ctx.Err() == nil {
			return err
		}
		return nil
	}
	return nil
}

func (s *Source) post(w http.ResponseWriter, r *http.Request, path string, yield func(frame.Frame) bool) (int, error) {
	switch {
	case len(path) > 1 && r.URL.Path != path:
		return http.StatusNotFound, fmt.Errorf("post frames to %s", path)
	case r.Method != http.MethodPost:
		w.Header().Set("Allow", http.MethodPost)
		return http.StatusMethodNotAllowed, errors.New("post a frame such as " + frame.Example)
	case s.Token != "" && subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+s.Token)) != 1:
		w.Header().Set("WWW-Authenticate", "Bearer")
		return http.StatusUnauthorized, errors.New("send --objects-token as a bearer token")
	case r.Header.Get("Origin") != "":
		return http.StatusForbidden, errors.New("a web page may not post frames")
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, frame.MaxMessageBytes))
	if err != nil {
		s.Skip(fmt.Errorf("post: %w", err))
		if _, large := errors.AsType[*http.MaxBytesError](err); large {
			return http.StatusRequestEntityTooLarge, err
		}
		return http.StatusBadRequest, err
	}
	messages := [][]byte{body}
	if first, _, _ := bytes.Cut(body, []byte("\n")); json.Valid(first) {
		messages = bytes.Split(bytes.TrimSpace(body), []byte("\n"))
	}
	var fault error
	for _, message := range messages {
		err := s.take("post", message, yield)
		fault = cmp.Or(fault, err)
	}
	if fault != nil {
		return http.StatusBadRequest, fault
	}
	return http.StatusNoContent, nil
}
