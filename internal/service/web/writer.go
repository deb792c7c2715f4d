package web

import (
	"net/http"
	"time"

	"github.com/gin-gonic/gin"
)

// A caller has writeTimeout to take each writePart of an answer.
const (
	writeTimeout = 10 * time.Second
	writePart    = 64 << 10
)

// limitWrites ends the connection of a caller that stops reading, which would
// otherwise keep its answer in memory for ever. The server's own WriteTimeout
// bounds a whole answer, and so would cut off streams and slow links.
func limitWrites(c *gin.Context) { c.Writer = limitedWriter{c.Writer} }

type limitedWriter struct{ gin.ResponseWriter }

// Unwrap is for http.ResponseController.
func (w limitedWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w limitedWriter) WriteString(s string) (int, error) { return w.Write([]byte(s)) }

func (w limitedWriter) Write(b []byte) (written int, err error) {
	control := http.NewResponseController(w.ResponseWriter)
	for more := true; more; more = err == nil && written < len(b) {
		_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
		var n int
		n, err = w.ResponseWriter.Write(b[written:min(written+writePart, len(b))])
		written += n
	}
	return written, err
}
