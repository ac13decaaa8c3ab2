// Package files reads and writes a workspace's files for its user.
//
// On a VM the agent is root, so each operation runs in a child process as the
// user, who then can do nothing through it that they could not do in a shell.
// Paths are confined to the home directory, symbolic links included.
package files

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/berth/berth/pkg/protocol"
)

// What to do when an upload's name is taken.
const (
	Replace  = "replace"
	KeepBoth = "keep-both"
)

// Operation is what the child is asked, as its one argument.
type Operation struct {
	Verb, Path string
	// Size and IfExists are for writing.
	Size     int64
	IfExists string
}

// Answer is the first line of the child's output. A file's contents follow it.
type Answer struct {
	Problem   *protocol.Problem
	Directory protocol.Directory
	Uploaded  protocol.Uploaded
	Size      int64
}

// Do carries an operation out. It is the whole of the child, whose directory is the home.
func Do(o Operation, in io.Reader, out io.Writer) error {
	var answer Answer
	var content io.Reader = strings.NewReader("")
	home, err := os.OpenRoot(".")
	if err == nil {
		defer home.Close()
		switch path := Relative(os.Getenv("HOME"), o.Path); o.Verb {
		case "list":
			answer.Directory, err = list(home, path)
		case "read":
			var file *os.File
			if file, answer.Size, err = open(home, path); err == nil {
				defer file.Close()
				content = io.LimitReader(file, answer.Size)
			}
		default:
			answer.Uploaded, err = write(home, path, o, in)
		}
	}
	if err != nil {
		answer = Answer{Problem: Explain(err)}
	}
	if err := json.NewEncoder(out).Encode(answer); err != nil {
		return err
	}
	_, err = io.Copy(out, content)
	return err
}

// OpenOwn opens a file under home without a child, which takes longer to start than a small
// file does to read. It does so only for a user's own readable file, and otherwise returns nil.
func OpenOwn(home, path string, uid int) (*os.File, int64, error) {
	root, err := os.OpenRoot(home)
	if err != nil {
		return nil, 0, err
	}
	defer root.Close()
	file, size, err := open(root, Relative(home, path))
	if err != nil {
		return nil, 0, err
	}
	if info, err := file.Stat(); err != nil || int(info.Sys().(*syscall.Stat_t).Uid) != uid || info.Mode()&0o400 == 0 {
		return nil, 0, file.Close()
	}
	return file, size, nil
}

// Relative takes a path from the home directory, written in any of the usual ways.
func Relative(home, path string) string {
	for _, prefix := range []string{home, "~"} {
		if rest, found := strings.CutPrefix(path+"/", prefix+"/"); found {
			path = rest
		}
	}
	return filepath.Clean(path)
}

// Explain gives a failure one of the codes that the control plane has words for.
func Explain(err error) *protocol.Problem {
	for _, known := range []struct {
		err    error
		status int
		code   string
	}{
		{fs.ErrNotExist, http.StatusNotFound, "no_file"}, {syscall.ENOTDIR, http.StatusNotFound, "no_file"},
		{fs.ErrExist, http.StatusConflict, "file_exists"}, {fs.ErrPermission, http.StatusForbidden, "file_denied"},
		{syscall.EISDIR, http.StatusBadRequest, "not_a_file"}, {syscall.ENOSPC, http.StatusConflict, "disk_full"},
		{io.EOF, http.StatusBadRequest, "upload_cut"},
	} {
		if errors.Is(err, known.err) {
			return &protocol.Problem{Status: known.status, Code: known.code, Detail: err.Error()}
		}
	}
	// os.Root does not export its error for a path that escapes.
	return &protocol.Problem{Status: http.StatusBadRequest, Code: "bad_path", Detail: err.Error()}
}

func list(home *os.Root, path string) (protocol.Directory, error) {
	listing := protocol.Directory{Entries: []protocol.File{}}
	dir, err := home.OpenFile(path, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return listing, err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(protocol.MaxDirectoryEntries + 1)
	if err != nil && !errors.Is(err, io.EOF) {
		return listing, err
	}
	listing.Truncated = len(names) > protocol.MaxDirectoryEntries
	slices.Sort(names)
	var files []protocol.File
	for _, name := range names[:min(len(names), protocol.MaxDirectoryEntries)] {
		info, err := home.Stat(filepath.Join(path, name))
		if err != nil { // a link that leads out, or nowhere
			if info, err = home.Lstat(filepath.Join(path, name)); err != nil {
				continue
			}
		}
		entry := protocol.File{Name: name, Directory: info.IsDir(), Size: info.Size(), ModifiedAt: info.ModTime().UTC()}
		if entry.Directory {
			listing.Entries = append(listing.Entries, entry)
		} else {
			files = append(files, entry)
		}
	}
	listing.Entries = append(listing.Entries, files...)
	return listing, nil
}

func open(home *os.Root, path string) (*os.File, int64, error) {
	// Opening a pipe would otherwise wait for a writer.
	file, err := home.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, 0, err
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return nil, 0, errors.Join(syscall.EISDIR, file.Close())
	}
	return file, info.Size(), nil
}

// write is all or nothing.
func write(home *os.Root, path string, o Operation, in io.Reader) (protocol.Uploaded, error) {
	mode := fs.FileMode(0o644)
	switch old, err := home.Stat(path); {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return protocol.Uploaded{}, err
	case err == nil && !old.Mode().IsRegular():
		return protocol.Uploaded{}, syscall.EISDIR
	case err == nil && o.IfExists == Replace:
		mode = old.Mode().Perm()
	}
	if err := home.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return protocol.Uploaded{}, err
	}
	draft := filepath.Join(filepath.Dir(path), ".upload-"+rand.Text())
	file, err := home.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return protocol.Uploaded{}, err
	}
	defer home.Remove(draft) //nolint:errcheck // it is gone if it was renamed
	_, err = io.CopyN(file, in, o.Size)
	if err = errors.Join(err, file.Chmod(mode), file.Sync(), file.Close()); err == nil {
		path, err = place(home, draft, path, o.IfExists)
	}
	return protocol.Uploaded{Path: filepath.Join(os.Getenv("HOME"), path)}, err
}

func place(home *os.Root, draft, path, ifExists string) (string, error) {
	if ifExists == Replace {
		return path, home.Rename(draft, path)
	}
	extension := filepath.Ext(path)
	for n, name := 2, path; ; n++ {
		if err := home.Link(draft, name); !errors.Is(err, fs.ErrExist) || ifExists != KeepBoth {
			return name, err
		}
		name = fmt.Sprintf("%s-%d%s", strings.TrimSuffix(path, extension), n, extension)
	}
}
