package v2xapp

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/services/v2xapp/internal/report"
)

const (
	// coverTimeout is how long a receipt waits for its topics. The warning has left by then.
	coverTimeout = 50 * time.Millisecond
	// The most topics that are listed one by one: for one event, and for each of a list.
	maxTopics, maxListedTopics = 100_000, 1000
	maxGeoserviceAnswer        = 8 << 20
)

// geoservice is a client of the geoservice.
type geoservice struct {
	base *url.URL
	http *http.Client
}

// statusError is an answer other than 200.
type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("the geoservice answered %d %s", int(s), http.StatusText(int(s)))
}

func newGeoservice(address string, secure func() *tls.Config) (*geoservice, error) {
	base, err := url.Parse(address)
	if err != nil || base.Hostname() == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, errors.New("--geoservice: must be a URL such as http://HOST:PORT") // the cause would show a password
	}
	dialer := &net.Dialer{Timeout: time.Second}
	return &geoservice{base, &http.Client{Transport: &http.Transport{
		DialContext: dialer.DialContext,
		DialTLSContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			return (&tls.Dialer{NetDialer: dialer, Config: secure()}).DialContext(ctx, network, address) // certificates can be renewed
		},
		MaxIdleConnsPerHost: 256, IdleConnTimeout: time.Minute, ResponseHeaderTimeout: 10 * time.Second, DisableCompression: true,
	}}}, nil
}

// ask posts a question as JSON, or gets the path if it is nil, and reads the answer. event is for the geoservice's log.
func (g *geoservice) ask(ctx context.Context, limit time.Duration, path, event string, question, answer any) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	method, body := http.MethodGet, []byte(nil)
	if question != nil {
		var err error
		if body, err = json.Marshal(question); err != nil {
			return err
		}
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, g.base.JoinPath(path).String(), bytes.NewReader(body))
	if err != nil {
		return err
	}
	web.NameEvent(request.Header, event)
	request.Header["Idempotency-Key"] = nil // lets net/http ask again if an idle connection was closed
	response, err := g.http.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(io.LimitReader(response.Body, maxGeoserviceAnswer)); err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return statusError(response.StatusCode)
	}
	return json.Unmarshal(body, answer)
}

// forward passes a request on to the geoservice, for the pages, which know only the V2X app's address.
func (g *geoservice) forward(c *gin.Context) {
	if g == nil {
		web.Problem(c, http.StatusNotImplemented, "this V2X app has no geoservice, and so no roads: start it with --geoservice")
		return
	}
	proxy := httputil.ReverseProxy{
		Transport: g.http.Transport,
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(g.base)
			r.Out.Header.Del("Authorization") // the caller's token is not the geoservice's to see
			if password, ok := g.base.User.Password(); ok {
				r.Out.SetBasicAuth(g.base.User.Username(), password)
			}
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) {
			web.WriteProblem(w, http.StatusServiceUnavailable, "the geoservice did not answer")
		},
	}
	proxy.ServeHTTP(c.Writer, c.Request)
}

// topics returns a report's topics: the geoservice's, or else the app's own.
func (a *app) topics(ctx context.Context, r *report.Report, zoom int) []string {
	if a.geoservice == nil {
		return report.Topics(r.Region, zoom, maxTopics)
	}
	question := struct {
		report.Point
		Zoom int      `json:"zoom"`
		Area geo.Area `json:"area"`
	}{report.Point(r.Area.Center), zoom, r.Area}
	var answer struct{ Topics []string }
	err := a.geoservice.ask(ctx, coverTimeout, "/v1/cover", r.Request.GetId(), question, &answer)
	if err == nil && answer.Topics != nil {
		return answer.Topics
	}
	if !errors.Is(err, statusError(http.StatusUnprocessableEntity)) { // which means too many topics
		a.metrics.fallbacks.Inc()
		a.complain.Do(func() { a.log.Warn("no topics from the geoservice; computing covers here", "error", err) })
	}
	return report.Topics(r.Region, zoom, maxTopics)
}
