# Installs the dotfiles in the current directory: by their own script if they have one, or else as links.
set -eu
for script in install.sh install bootstrap.sh bootstrap script/bootstrap setup.sh setup script/setup; do
	[ -f "$script" ] || continue
	[ -x "$script" ] && exec "./$script"
	exec bash "$script"
done

for file in .[!.]*; do
	case $file in .git | .github | .gitmodules) continue ;; esac
	[ -e "$file" ] && ! [ "$file" -ef "$HOME/$file" ] || continue
	if [ -d "$HOME/$file" ]; then
		cp -Rsnv "$PWD/$file" "$HOME" || true # what is there already stays
	else
		ln -sv --backup=numbered "$PWD/$file" "$HOME/$file"
	fi
done
