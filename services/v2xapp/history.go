package v2xapp

import (
	"cmp"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/service/web"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/v2xapp/internal/report"
)

// pageTime is how long the app goes on filling a page that the stack gives in short pieces.
const pageTime = 2 * time.Second

// historyPage returns the next page, and moves the query on. After the last page its From is nil.
func (s *stackClient) historyPage(ctx context.Context, q *pb.Query, limit int) (page []*pb.HistoryEntry, err error) {
	for end := time.Now().Add(pageTime); ; {
		q.History.Limit = uint32(limit - len(page))
		answer, err := s.query(ctx, q)
		switch {
		case err != nil:
			return nil, err
		case answer.GetTime() == 0:
			return nil, report.ErrOldStack
		case answer.GetHistoryError() != "":
			return nil, errors.New("the history cannot be read: " + answer.GetHistoryError())
		}
		page, q.History.From = append(page, answer.GetHistory()...), answer.NextHistory
		if answer.NextHistory == nil || len(page) >= limit || time.Now().After(end) {
			return page, nil
		}
	}
}

// historyQuery reads the parameters of GET /v1/history. On failure it has answered the request.
func historyQuery(c *gin.Context) *pb.Query {
	sensor, bound := scope(c)
	if c.IsAborted() {
		return nil
	}
	history, err := report.ReadHistoryQuery(c.Request.URL.Query())
	q := &pb.Query{History: history}
	if id := c.Query("id"); id != "" && err == nil {
		q.Id, err = &id, report.CheckID(id)
	}
	if err != nil {
		web.Problem(c, http.StatusBadRequest, "%v", err)
	} else if bound {
		q.Sensor = &sensor
	}
	return q
}

// history answers GET /v1/history. JSON comes a page at a time. CSV and GeoJSON
// are opened by programs that follow no link, so without a limit they are whole.
func (a *app) history(c *gin.Context) {
	q := historyQuery(c)
	if c.IsAborted() {
		return
	}
	asCSV, asGeoJSON := strings.Contains(c.GetHeader("Accept"), "text/csv"), web.WantsGeoJSON(c)
	whole := (asCSV || asGeoJSON) && q.GetHistory().GetLimit() == 0
	limit := int(cmp.Or(q.GetHistory().GetLimit(), report.MaxPage))
	page, err := a.stack.historyPage(c.Request.Context(), q, limit)
	if err != nil {
		web.Problem(c, http.StatusServiceUnavailable, "%v", err)
		return
	}
	closing := "]}"
	if q.History.From != nil && !whole {
		next, parameters := strconv.FormatUint(q.GetHistory().GetFrom(), 10), c.Request.URL.Query()
		parameters.Set("next", next)
		c.Header("Link", fmt.Sprintf(`<history?%s>; rel="next"`, parameters.Encode()))
		closing = fmt.Sprintf(`],"next":%q}`, next)
	}
	entries := func(yield func(*report.Entry) bool) {
		for {
			for _, h := range page {
				if !yield(report.NewEntry(h)) {
					return
				}
			}
			if !whole || q.History.From == nil {
				return
			}
			if page, err = a.stack.historyPage(c.Request.Context(), q, limit); err != nil {
				a.log.Warn("export of the history cut short", "error", err)
				panic(http.ErrAbortHandler) // a broken connection keeps half a file from passing for the whole
			}
		}
	}
	if asCSV {
		writeCSV(c, entries)
	} else {
		writeList(c, "entries", entries, closing)
	}
}

func writeCSV(c *gin.Context, entries iter.Seq[*report.Entry]) {
	c.Header("Content-Type", "text/csv; charset=utf-8; header=present")
	c.Header("X-Content-Type-Options", "nosniff")
	out := csv.NewWriter(c.Writer)
	defer out.Flush()
	_ = out.Write(report.Columns)
	for e := range entries {
		if out.Write(e.Row()) != nil {
			return // the caller has gone
		}
	}
}
