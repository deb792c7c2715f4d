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
	"net/url"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/web"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

const (
	// geoserviceTimeout is how long an answer waits for the geoservice. The warning has left by then.
	geoserviceTimeout = 50 * time.Millisecond
	// To list more than longList topics takes a core for milliseconds, which the
	// broker in an edge needs for the vehicles. So they get a head start on the caller.
	longList, headStart = 5000, 20 * time.Millisecond
	// The most topics that are listed one by one: for one event, for each of a
	// list, and on stack/data, where the area already says it all.
	maxTopics, maxListedTopics, maxRequestTopics = 100_000, 1000, 64
	maxGeoserviceAnswer                          = 8 << 20
)

var errTooManyTopics = errors.New("too many topics")

// scratches hold the geoservice's answers, which can be megabytes.
var scratches = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// covers finds the topics of an area.
type covers struct {
	app      *app
	url      string
	client   *http.Client
	complain rate.Sometimes
}

func newCovers(cfg Config, a *app) (*covers, error) {
	secure, err := cfg.TLS.Client(a.log)
	if err != nil {
		return nil, err
	}
	c := &covers{app: a, complain: rate.Sometimes{Interval: 10 * time.Second}, client: &http.Client{Transport: &http.Transport{
		MaxIdleConnsPerHost: 256, MaxConnsPerHost: 256, IdleConnTimeout: time.Minute, DisableCompression: true,
		DialContext: (&net.Dialer{Timeout: time.Second}).DialContext,
		DialTLSContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			return (&tls.Dialer{NetDialer: &net.Dialer{Timeout: time.Second}, Config: secure()}).DialContext(ctx, network, address)
		},
	}}}
	if cfg.Geoservice != "" {
		if u, err := url.Parse(cfg.Geoservice); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
			return nil, errors.New("--geoservice: must be a URL such as http://HOST:8081")
		}
		c.url = strings.TrimSuffix(cfg.Geoservice, "/")
	}
	return c, nil
}

// topics returns a report's topics as a JSON array: the geoservice's, or else its own.
// The array may lie in scratch.
func (c *covers) topics(ctx context.Context, r *report, zoom int, scratch *bytes.Buffer) json.RawMessage {
	if r.request.Topics == nil {
		if _, short := r.region.CoverAtMost(zoom, longList); !short {
			time.Sleep(headStart)
		}
	}
	if c.url != "" {
		topics, err := c.ask(ctx, r, zoom, scratch)
		if err == nil {
			return topics
		}
		if !errors.Is(err, errTooManyTopics) {
			c.app.metrics.fallbacks.Inc()
			c.complain.Do(func() { c.app.log.Warn("no answer from the geoservice; computing covers here", "error", err) })
		}
	}
	topics, _ := json.Marshal(listTopics(r.region, zoom, maxTopics))
	return topics
}

func (c *covers) ask(ctx context.Context, r *report, zoom int, scratch *bytes.Buffer) (json.RawMessage, error) {
	ctx, cancel := context.WithTimeout(ctx, geoserviceTimeout)
	defer cancel()
	request, err := c.question(ctx, r, zoom)
	if err != nil {
		return nil, err
	}
	web.NameEvent(request, r.request.GetId())
	response, err := c.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	scratch.Reset()
	_, err = scratch.ReadFrom(io.LimitReader(response.Body, maxGeoserviceAnswer))
	body := scratch.Bytes()
	switch {
	case err != nil:
		return nil, err
	case response.StatusCode == http.StatusUnprocessableEntity:
		return nil, errTooManyTopics
	case response.StatusCode != http.StatusOK:
		return nil, errors.New(response.Status)
	}
	if list, ok := plainTopics(body); ok {
		return list, nil
	}
	var answer struct{ Topics json.RawMessage }
	if json.Unmarshal(body, &answer) != nil || !bytes.HasPrefix(answer.Topics, []byte("[")) {
		return nil, errors.New("its answer has no list of topics")
	}
	return answer.Topics, nil
}

// question takes the cheaper route where the area is the circle of a relevance distance.
func (c *covers) question(ctx context.Context, r *report, zoom int) (*http.Request, error) {
	at := r.area.Center
	if class := geo.RelevanceDistanceFor(r.area.A); r.area.Shape == geo.Circle && class < geo.Over10km && r.area.A == class.Radius(0) {
		return http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("%s/geoservice/%v/%v/%d?zoom=%d", c.url, at.Latitude, at.Longitude, class, zoom), nil)
	}
	body := fmt.Appendf(nil, `{"latitude":%v,"longitude":%v,"zoom":%d,"area":%s}`, at.Latitude, at.Longitude, zoom, r.areaJSON)
	return http.NewRequestWithContext(ctx, http.MethodPost, c.url+"/v1/cover", bytes.NewReader(body))
}

// plainTopics returns the list of an answer that is written as our geoservice
// writes it. encoding/json would spend 10 ms on the cover of a 10 km warning,
// while that warning is still being written to the vehicles.
func plainTopics(body []byte) (json.RawMessage, bool) {
	list, opened := bytes.CutPrefix(body, []byte(`{"topics":`))
	list, closed := bytes.CutSuffix(list, []byte("}\n"))
	if !opened || !closed {
		return nil, false
	}
	for rest, before := list, byte('['); len(rest) > 2 && rest[0] == before && rest[1] == '"'; before = ',' {
		end := 2
		for end < len(rest) && inTopic[rest[end]] {
			end++
		}
		if end == len(rest) || rest[end] != '"' {
			break
		}
		if rest = rest[end+1:]; string(rest) == "]" {
			return list, true
		}
	}
	return nil, false
}

var inTopic = [256]bool{'d': true, 'e': true, 'n': true, 'm': true, '/': true, '0': true, '1': true, '2': true, '3': true}

// listTopics returns a region's topics at a zoom. Past limit it returns the
// compact cover, of as deep a zoom as fits.
func listTopics(region *quadkey.Region, zoom, limit int) []string {
	if cover, ok := region.CoverAtMost(zoom, limit); ok {
		return cover.Topics()
	}
	for ; ; zoom-- {
		if tiles, ok := region.CompactAtMost(zoom, limit); ok || zoom == quadkey.MinZoom {
			return quadkey.Topics(tiles)
		}
	}
}
