package feed

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/source/feed/read"
	"github.com/tilecast/tilecast/internal/source/feed/record"
	"github.com/tilecast/tilecast/pkg/client"
)

// source is a file, standard input or a URL.
type source struct {
	cfg Config
	// url is nil for a file.
	url *url.URL
	tls func() *tls.Config
}

// download is a snapshot, with what to ask the server for a newer one.
type download struct {
	*record.Snapshot
	etag, modified string
}

// busyError is an answer with a Retry-After.
type busyError struct {
	error
	wait time.Duration
}

func newSource(cfg Config) (*source, error) {
	s := &source{cfg: cfg}
	if !strings.Contains(cfg.Source, "://") {
		return s, nil
	}
	var err error
	if s.url, err = url.Parse(cfg.Source); err != nil || s.url.Host == "" || s.url.Scheme != "http" && s.url.Scheme != "https" {
		return nil, errors.New("SOURCE: give a file, or a URL that begins with http:// or https://")
	}
	if s.tls, err = cfg.SourceTLS.Client(cfg.Log); err != nil {
		return nil, errors.New(strings.ReplaceAll(err.Error(), "--tls-", "--source-"))
	}
	return s, nil
}

// String leaves out a URL's login and query, which may be secret.
func (s *source) String() string {
	if s.url == nil {
		return s.cfg.Source
	}
	return s.url.Scheme + "://" + s.url.Host + s.url.Path
}

var notInName = regexp.MustCompile(`[^A-Za-z0-9._-]+`)

// name is the same for each run with this source, and differs between sources.
func (s *source) name() string {
	label := filepath.Base(s.cfg.Source)
	whole, _ := filepath.Abs(s.cfg.Source) // without a working directory, the file cannot be opened either
	if s.url != nil {
		label, whole = s.url.Hostname(), s.url.Host+s.url.RequestURI()
	}
	return fmt.Sprintf("%.20s-%.3x", cmp.Or(strings.Trim(notInName.ReplaceAllString(label, "-"), "-."), "feed"), sha256.Sum256([]byte(whole)))
}

// fetch returns last if the server says that nothing has changed since.
func (s *source) fetch(ctx context.Context, last download) (d download, err error) {
	switch {
	case s.url != nil:
		d, err = s.get(ctx, last)
		if failed, ok := errors.AsType[*url.Error](err); ok {
			err = failed.Err // its text has the query
		}
	case s.cfg.Source == "-":
		d.Snapshot, err = read.Feed(os.Stdin)
	default:
		var file *os.File
		if file, err = os.Open(s.cfg.Source); err != nil {
			return d, err
		}
		defer file.Close()
		d.Snapshot, err = read.Feed(file)
	}
	if err != nil {
		return d, fmt.Errorf("%s: %w", s, err)
	}
	return d, nil
}

func (s *source) get(ctx context.Context, last download) (download, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.url.String(), nil)
	if err != nil {
		return download{}, err
	}
	secret := s.setHeaders(request, last)
	// The transport asks for gzip. It is made anew to take up a renewed certificate.
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: s.tls().Clone(), DisableKeepAlives: true}
	response, err := (&http.Client{Transport: transport, Timeout: s.cfg.Timeout, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if len(via) == 10 || s.url.Scheme == "https" && next.URL.Scheme != "https" {
			return errors.New("the server redirects ten times, or from https to http")
		}
		if next.URL.Host != s.url.Host && next.URL.Host+next.URL.Scheme != s.url.Hostname()+"https" {
			for _, name := range secret {
				next.Header.Del(name)
			}
		}
		return nil
	}}).Do(request)
	if err != nil {
		return download{}, err
	}
	defer response.Body.Close()
	switch status := response.StatusCode; {
	case status == http.StatusNotModified && last.Snapshot != nil:
		return last, nil
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return download{}, fmt.Errorf("the server answers %s: check --source-login, --source-token, --source-header or --source-cert", response.Status)
	case status != http.StatusOK:
		return download{}, busyError{fmt.Errorf("the server answers %s", response.Status), client.ParseRetryAfter(response.Header.Get("Retry-After"), s.cfg.Clock.Now())}
	}
	snapshot, err := read.Feed(response.Body)
	d := download{snapshot, response.Header.Get("ETag"), response.Header.Get("Last-Modified")}
	if d.modified == response.Header.Get("Date") {
		d.modified = "" // it may change again within that second
	}
	return d, err
}

// setHeaders returns the names of those that no other host may see.
func (s *source) setHeaders(request *http.Request, last download) (secret []string) {
	request.Header.Set("User-Agent", "tilecast")
	if last.etag != "" {
		request.Header.Set("If-None-Match", last.etag)
	}
	if last.modified != "" {
		request.Header.Set("If-Modified-Since", last.modified)
	}
	if user, password, ok := strings.Cut(strings.TrimRight(s.cfg.SourceLogin, "\r\n"), ":"); ok {
		request.SetBasicAuth(user, password)
	}
	if token := strings.TrimSpace(s.cfg.SourceToken); token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	for _, header := range s.cfg.SourceHeaders {
		name, value, _ := strings.Cut(header, ":")
		request.Header.Set(strings.TrimSpace(name), strings.TrimSpace(value))
		secret = append(secret, strings.TrimSpace(name))
	}
	return append(secret, "Authorization", "Referer")
}
