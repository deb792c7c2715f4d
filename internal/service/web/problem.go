package web

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"
	"strings"

	"github.com/gin-gonic/gin"
)

// maxDetail keeps an error that quotes its input from growing with it.
const maxDetail = 1024

func init() { gin.SetMode(gin.ReleaseMode) }

// NewEngine returns a router whose own errors are problems too.
func NewEngine(log *slog.Logger) *gin.Engine {
	engine := gin.New()
	engine.HandleMethodNotAllowed = true
	engine.UseEscapedPath = true // an id may hold a slash
	engine.UnescapePathValues = false
	engine.Use(recovery(log), unescapeParams, limitWrites)
	engine.NoRoute(gin.WrapF(notFound))
	engine.NoMethod(func(c *gin.Context) {
		Problem(c, http.StatusMethodNotAllowed, "this route takes %s, not %s", c.Writer.Header().Get("Allow"), c.Request.Method)
	})
	return engine
}

// recovery stands in for gin's own, which would end an aborted answer as if it were whole.
func recovery(log *slog.Logger) gin.HandlerFunc {
	return func(c *gin.Context) {
		defer func() {
			switch cause := recover(); cause {
			case nil:
			case http.ErrAbortHandler:
				panic(cause)
			default:
				Logger(log).Error("panic in a handler", "route", c.FullPath(), "cause", cause, "stack", string(debug.Stack()))
				Problem(c, http.StatusInternalServerError, "the service failed; its log has the cause")
			}
		}()
		c.Next()
	}
}

func notFound(w http.ResponseWriter, r *http.Request) {
	WriteProblem(w, http.StatusNotFound, fmt.Sprintf("no route %q here; /openapi.yaml lists the routes", r.URL.Path))
}

// Problem ends a request with an RFC 9457 error. The detail names the field
// and what would be right.
func Problem(c *gin.Context, status int, format string, args ...any) {
	WriteProblem(c.Writer, status, fmt.Sprintf(format, args...))
	c.Abort()
}

// WriteProblem is Problem for a plain handler.
func WriteProblem(w http.ResponseWriter, status int, detail string) {
	if len(detail) > maxDetail {
		detail = strings.ToValidUTF8(detail[:maxDetail/2]+" … "+detail[len(detail)-maxDetail/2:], "")
	}
	w.Header().Set("Content-Type", "application/problem+json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if status == http.StatusServiceUnavailable || status == http.StatusTooManyRequests {
		w.Header().Set("Retry-After", "1")
	}
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(struct {
		Type   string `json:"type"`
		Title  string `json:"title"`
		Status int    `json:"status"`
		Detail string `json:"detail"`
	}{"about:blank", http.StatusText(status), status, detail})
}
