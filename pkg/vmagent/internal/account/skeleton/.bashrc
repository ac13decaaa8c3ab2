# Read by bash. This file is yours: Berth never changes it.

case $- in *i*) ;; *) return ;; esac

HISTCONTROL=ignoreboth
HISTSIZE=10000
shopt -s histappend checkwinsize

alias ls='ls --color=auto'
alias grep='grep --color=auto'

PS1='\[\e[1;34m\]\w\[\e[0m\] $ '
