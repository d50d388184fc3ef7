# Bash completion for blkcache and blkcached. It asks the programs, so it cannot fall out of date.

_blkcache_choices() {
  local program=$1 word=$2 previous=$3 command=() record socket
  if [[ $program == *blkcache ]] && ((COMP_CWORD > 1)); then command=("${COMP_WORDS[1]}"); fi
  case $previous:$word in
    --policy:*) "${program%d}" policies | grep -o '^[a-z0-9-]\+' ;;
    journal:[!-]* | journal:) echo show recover discard ;;
    --mode:*)
      echo writeback deferred
      [[ ${command[0]-} != sim ]] || return 0
      echo writethrough writearound
      [[ ${command[0]-} == setup ]] || echo unsafe
      ;;
    remove:[!-]* | remove:)
      for record in /etc/blkcache/*.{setup,pending}; do
        [[ ! -e $record ]] || basename "${record%.*}"
      done
      ;;
    --instance:*)
      for socket in /run/blkcache/*/control.sock; do
        [[ ! -S $socket ]] || basename "${socket%/*}"
      done
      ;;
    *:-*) "$program" "${command[@]}" --help | grep -oE -- '--[a-z][a-z-]*' ;;
    *blkcache:*) "$program" --help | sed -n 's/^  \([a-z][a-z-]*\) .*/\1/p' ;;
  esac 2>/dev/null
}

_blkcache() {
  mapfile -t COMPREPLY < <(compgen -W "$(_blkcache_choices "$@")" -- "$2")
}

# With no match, the shell offers file names.
complete -o default -F _blkcache blkcache blkcached
