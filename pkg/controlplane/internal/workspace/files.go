package workspace

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/berth/berth/pkg/controlplane/internal/access"
	"github.com/berth/berth/pkg/controlplane/internal/audit"
	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/relay"
	"github.com/berth/berth/pkg/protocol"
)

const (
	maxPath = 4096
	// maxListing allows for JSON's escapes in a full directory or diff.
	maxListing = 8 << 20
	// maxEvent is a chunk of a command's output, in base64.
	maxEvent = 128 << 10
)

func fileRequest(id, method, route, path string) (relay.Request, error) {
	if len(path) > maxPath || strings.ContainsRune(path, 0) || !utf8.ValidString(path) {
		return relay.Request{}, fault.New(fault.Invalid, "A path is UTF-8 of at most %d bytes, with no NUL.", maxPath)
	}
	return relay.Request{WorkspaceID: id, Method: method, Target: route + "?path=" + url.QueryEscape(path), Limit: maxListing}, nil
}

// Files lists a directory under the workspace user's home.
func (s *Service) Files(ctx context.Context, c access.Caller, id, path string) (protocol.Directory, error) {
	var dir protocol.Directory
	r, err := fileRequest(id, http.MethodGet, protocol.AgentPathFiles, path)
	if err == nil {
		err = s.callAgent(ctx, c, access.UseWorkspace, r, &dir)
	}
	if err == nil && (dir.Entries == nil || len(dir.Entries) > protocol.MaxDirectoryEntries) {
		err = relay.ErrBadReply
	}
	return dir, err
}

// Download returns a file's contents and size.
func (s *Service) Download(ctx context.Context, c access.Caller, id, path string) (io.ReadCloser, int64, error) {
	r, err := fileRequest(id, http.MethodGet, protocol.AgentPathFile, path)
	if err != nil {
		return nil, 0, err
	}
	return s.streamFromAgent(ctx, c, "file.download", r)
}

// Upload is a file on its way into a workspace.
type Upload struct {
	Path string
	// IfExists is "replace" or "keep-both". Otherwise a name that is taken is refused.
	IfExists string
	Content  io.Reader
	Size     int64
}

// Upload writes a file whole, or not at all.
func (s *Service) Upload(ctx context.Context, c access.Caller, id string, u Upload) (done protocol.Uploaded, err error) {
	r, err := fileRequest(id, http.MethodPut, protocol.AgentPathFile, u.Path)
	switch {
	case err != nil:
		return done, err
	case u.Size < 0 || !slices.Contains([]string{"", "replace", "keep-both"}, u.IfExists):
		return done, fault.New(fault.Invalid, "An upload needs a Content-Length, and ifExists is replace or keep-both.")
	case u.Size > protocol.MaxUpload:
		return done, fault.New(fault.TooLarge, "An upload has at most 2 GiB. Use scp or rsync for more.")
	}
	r.Target, r.Upload, r.Size = r.Target+"&ifExists="+u.IfExists, u.Content, u.Size
	p, err := s.passFor(ctx, c, access.UseWorkspace, id)
	if err == nil {
		err = audit.Record(ctx, s.DB, p.workspace.entry(c, "file.upload"))
	}
	if err != nil {
		return done, err
	}
	ctx, cancel := s.Watch(ctx, p)
	defer cancel()
	r.Token = p.token
	// The web app types this path into a terminal.
	if err = s.Hub.Call(ctx, r, &done); err == nil && (len(done.Path) > 2*maxPath || strings.ContainsFunc(done.Path, unicode.IsControl)) {
		done.Path = ""
	}
	return done, err
}

// Diff returns the checkout's changes since its last commit.
func (s *Service) Diff(ctx context.Context, c access.Caller, id string) (diff protocol.Diff, err error) {
	err = s.callAgent(ctx, c, access.WatchWorkspace, relay.Request{WorkspaceID: id, Method: http.MethodGet, Target: protocol.AgentPathDiff, Limit: maxListing}, &diff)
	return diff, err
}

var variablePattern = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]{0,127}$`)

// Run runs a command, and emits its output and then its exit. The command ends if ctx does, or emit fails.
func (s *Service) Run(ctx context.Context, c access.Caller, id string, in protocol.Command, emit func(protocol.CommandEvent) error) error {
	text := in.Command + in.Directory
	for name, value := range in.Variables {
		if text += value; !variablePattern.MatchString(name) || len(value) > 16<<10 {
			return fault.New(fault.Invalid, "A variable's name has letters, digits and '_', and its value at most 16 KiB.")
		}
	}
	if strings.ContainsRune(text, 0) {
		return fault.New(fault.Invalid, "A command cannot hold a NUL byte.")
	}
	// The agent keeps the time limit. This is for one that does not.
	const margin = 2 * time.Minute
	ctx, cancel := context.WithTimeout(ctx, time.Duration(in.TimeoutSeconds)*time.Second+margin)
	defer cancel()
	body, _, err := s.streamFromAgent(ctx, c, "command.run", relay.Request{WorkspaceID: id, Method: http.MethodPost, Target: protocol.AgentPathCommands, Body: in})
	if err != nil {
		return err
	}
	defer body.Close()
	lines := bufio.NewScanner(body)
	for lines.Buffer(nil, maxEvent); lines.Scan(); {
		var e protocol.CommandEvent
		if json.Unmarshal(lines.Bytes(), &e) != nil {
			break
		}
		switch {
		case e.Type == protocol.EventExit && e.Code != nil:
			return emit(e)
		case e.Type == protocol.EventStdout || e.Type == protocol.EventStderr:
			if err := emit(e); err != nil {
				return err
			}
		}
	}
	return fault.New(fault.Upstream, "The connection to the workspace ended before the command did, so its outcome is unknown.")
}
