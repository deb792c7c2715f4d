package livemap

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/web"
)

//go:embed page/*.html page/static
var embedded embed.FS

// mediaTypes does not ask the system, whose answer for ".js" can be wrong on Windows.
var mediaTypes = map[string]string{
	".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8",
	".svg": "image/svg+xml", ".txt": "text/plain; charset=utf-8",
}

// pages serves the operator's and the driver's view. They hold no data, so anyone may load them.
type pages struct {
	files     fs.FS
	libraries map[string]library
	policy    string
	config    pageConfig
	settings  *settings.Live
	clock     clock.Clock
}

// pageConfig is read by page/static/config.js.
type pageConfig struct {
	Basemap     string `json:"basemap"`
	Attribution string `json:"attribution"`
	MQTT        string `json:"mqtt"`
	Zoom        int    `json:"zoom"`
	// Now is in Unix milliseconds: validity is judged by this clock, not the browser's.
	Now int64 `json:"now"`
}

var views = sync.OnceValue(func() *template.Template { return template.Must(template.ParseFS(embedded, "page/*.html")) })

func staticFiles() fs.FS {
	files, _ := fs.Sub(embedded, "page/static") // fails only for an invalid path
	return files
}

func newPages(cfg Config, files fs.FS) (*pages, error) {
	p := &pages{
		files: files, settings: cfg.Settings, clock: clock.OrSystem(cfg.Clock),
		config: pageConfig{Basemap: cfg.Basemap, Attribution: cfg.BasemapAttribution, MQTT: cfg.MQTTWebSocket},
	}
	images, err := basemapOrigin(cfg.Basemap)
	if err != nil {
		return nil, err
	}
	broker, ok := origin(cfg.MQTTWebSocket, "ws", "wss")
	if !ok && cfg.MQTTWebSocket != "" {
		return nil, errors.New("--mqtt-websocket: must be the broker's address as a browser reaches it, such as wss://HOST/mqtt")
	}
	var remote []string
	p.libraries, remote = locateLibraries(files)
	slices.Sort(remote)
	// Leaflet gives a data: URL to a tile that it stops loading.
	p.policy = strings.Join(strings.Fields(fmt.Sprintf(
		"default-src 'none'; script-src 'self' %[1]s; style-src 'self' %[1]s; img-src 'self' data: %[2]s; "+
			"connect-src 'self' %[3]s; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
		strings.Join(remote, " "), images, broker)), " ")
	return p, nil
}

var (
	plainHost   = regexp.MustCompile(`^([\w.-]+|\[[0-9a-fA-F:.]+\])(:\d+)?$`)
	placeholder = regexp.MustCompile(`\{[^}]*\}`)
)

// origin returns a URL's scheme and host as a source of a Content-Security-Policy.
func origin(address string, schemes ...string) (string, bool) {
	u, err := url.Parse(address)
	if err != nil || !slices.Contains(schemes, u.Scheme) || !plainHost.MatchString(u.Host) || u.User != nil {
		return "", false
	}
	if strings.HasPrefix(u.Host, "[") {
		return u.Scheme + ":", true // a policy has no way to name an IPv6 address
	}
	return u.Scheme + "://" + u.Host, true
}

// basemapOrigin checks a template of tile URLs, and returns the origins that it can name.
func basemapOrigin(basemap string) (string, error) {
	if basemap == "" {
		return "", nil
	}
	fault := errors.New("--basemap: must be empty, or a URL such as https://HOST/{z}/{x}/{y}.png; it may also hold {s}, {r} and {-y}")
	used := placeholder.FindAllString(basemap, -1)
	for _, name := range used {
		if !slices.Contains([]string{"{z}", "{x}", "{y}", "{-y}", "{s}", "{r}"}, name) {
			return "", fault
		}
	}
	if !slices.Contains(used, "{z}") || !slices.Contains(used, "{x}") || !slices.Contains(used, "{y}") && !slices.Contains(used, "{-y}") {
		return "", fault
	}
	var origins []string
	for _, subdomain := range []string{"a", "b", "c"} { // Leaflet's values of {s}
		o, ok := origin(strings.ReplaceAll(basemap, "{s}", subdomain), "http", "https")
		if !ok {
			return "", fault
		}
		origins = append(origins, o)
	}
	return strings.Join(slices.Compact(origins), " "), nil
}

func (p *pages) mount(engine *gin.Engine) {
	reads := []string{http.MethodGet, http.MethodHead}
	engine.Match(reads, "/", p.view("operator.html"))
	engine.Match(reads, "/drive", p.view("driver.html"))
	engine.Match(reads, "/static/*file", p.static)
}

func (p *pages) view(name string) gin.HandlerFunc {
	return func(c *gin.Context) {
		config := p.config
		config.Zoom, config.Now = p.settings.Get().Zoom, p.clock.Now().UnixMilli()
		text, _ := json.Marshal(config)
		var html bytes.Buffer
		if err := views().ExecuteTemplate(&html, name, map[string]any{"Config": string(text), "Libraries": p.libraries}); err != nil {
			web.Problem(c, http.StatusInternalServerError, "%v", err)
			return
		}
		c.Header("Content-Security-Policy", p.policy)
		c.Header("X-Content-Type-Options", "nosniff")
		c.Header("Referrer-Policy", "strict-origin") // OpenStreetMap's tile servers want a Referer
		c.Header("Cache-Control", "no-store")
		c.Data(http.StatusOK, "text/html; charset=utf-8", html.Bytes())
	}
}

func (p *pages) static(c *gin.Context) {
	name := strings.TrimPrefix(c.Param("file"), "/")
	content, err := fs.ReadFile(p.files, name)
	if err != nil {
		web.Problem(c, http.StatusNotFound, "the live map has no file %q", name)
		return
	}
	c.Header("Content-Type", mediaTypes[path.Ext(name)])
	c.Header("X-Content-Type-Options", "nosniff")
	c.Header("Cache-Control", "no-cache")
	c.Header("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(content)))
	http.ServeContent(c.Writer, c.Request, name, time.Time{}, bytes.NewReader(content))
}
